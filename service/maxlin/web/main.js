import { openExample } from "./data.js";
import { addOptions } from "./options.js";
import { drawPaper } from "./paper.js";

openExample();
drawPaper();
addOptions();
