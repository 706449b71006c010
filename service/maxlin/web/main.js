import { addOptions, openExample } from "./data.js";
import { drawPaper } from "./paper.js";

openExample();
drawPaper();
addOptions();
