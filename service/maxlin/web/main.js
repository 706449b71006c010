import { openExample } from "./data.js";
import { $, whenOpen } from "./dom.js";
import { addOptions } from "./options.js";
import { drawPaper } from "./paper.js";

openExample();
whenOpen($("#paper"), drawPaper);
addOptions();
