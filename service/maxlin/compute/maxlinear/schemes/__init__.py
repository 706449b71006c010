"""Weight schemes: each gives the stations and raw weights of the places."""
