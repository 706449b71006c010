"""One function for each route: request schema → compute → reply schema."""
