// The user's files: reading a history, fitting it, and saving or loading a model.

import { post } from "./api.js";
import { $, download, element, table, task } from "./dom.js";
import { showEvents } from "./event.js";
import { showFit } from "./glance.js";
import { periods } from "./layers.js";

const PREVIEW = 6;
let read, readName, model;

function use(newModel, diagnostics, events, description) {
  model = newModel;
  showEvents(model, events, `${description}, with ${model.grid.locations.length} stations.`);
  showFit(model, diagnostics, events.simulated ? null : events);
}

function readTables(files, query, signal) {
  const form = new FormData();
  for (const [name, file] of Object.entries(files)) if (file) form.append(name, file);
  return post(`tables?${query}`, form, signal);
}

export function openExample() {
  task($("#event-status"), "Loading the example", async (signal) => {
    const [history, fit] = await Promise.all([fetch("example/history.csv"), fetch("example/fit.json")]);
    const [events, fitted] = [
      await readTables({ history: await history.blob() }, "", signal),
      await fit.json(),
    ];
    // This task's status belongs to the event from here on.
    setTimeout(
      () =>
        model ||
        use(fitted.model, fitted.diagnostics, events, "Simulated example: annual maximum daily rain"),
    );
  });
}

function readHistory() {
  const files = { history: $("#history").files[0], stations: $("#sites").files[0] };
  if (!files.history) return;
  $("#fit").disabled = true;
  $("#as-read").replaceChildren();
  $("#fit-status").replaceChildren();
  read = null;
  task($("#read-status"), "Reading", async (signal) => {
    const query = new URLSearchParams([...new FormData($("#options form"))].filter(([, value]) => value));
    read = await readTables(files, query, signal).catch((error) => {
      $("#options").open ||= error.message.includes("`"); // it names an option
      throw error;
    });
    readName = files.history.name;
    $("#as-read").append(...howRead(read));
    $("#fit").disabled = false;
    return read.warnings;
  });
}

function howRead({ grid, times, history, read_as: how }) {
  const gaps = d3.sum(history, (row) => d3.sum(row, (value) => value === null));
  const named = (headers) =>
    headers
      .slice(0, 4)
      .map((header) => `“${header}”`)
      .join(", ") + (headers.length > 4 ? "…" : "");
  const roles = Object.entries(how.columns).map(([role, headers]) => `${role} ${named(headers)}`);
  const summary = `Read ${grid.ids.length} stations and ${times.length} times, ${times[0]} to ${times.at(-1)}, with ${gaps} gaps.`;
  const rows = history
    .slice(0, PREVIEW)
    .map((row, i) => [times[i], ...row.slice(0, PREVIEW).map((value) => `${value ?? "–"}`)]);
  return [
    element("p", {}, `${summary} Columns: ${roles.join("; ")}. It begins:`),
    table(["Time", ...grid.ids.slice(0, PREVIEW)], rows),
  ];
}

function fit() {
  const [events, name] = [read, readName];
  task($("#fit-status"), "Fitting. A large network can take a minute", async (signal) => {
    const { grid, history, times, quantity } = events;
    const margins = $("#margins").value || undefined;
    const reply = await post("fit", { grid, history, times, quantity, margins }, signal);
    use(reply.model, reply.diagnostics, events, `Fitted to ${name}`);
    if (!reply.warnings.length) {
      $("#event").scrollIntoView();
      return [];
    }
    return [
      ...reply.warnings,
      { message: "The model is fitted all the same, and drawn at the top of the page." },
    ];
  });
}

function loadModel(file) {
  task($("#read-status"), "Loading the model", async (signal) => {
    const saved = await new Response(file).json().catch(() => null);
    if (!saved?.grid && !saved?.model?.grid)
      throw new Error(`${file.name} is not a model. Choose a file that this page or maxlin fit wrote.`);
    const loaded = saved.model ?? saved;
    const matches = read && JSON.stringify(read.grid.ids) === JSON.stringify(loaded.grid.ids);
    const request = { model: loaded, at: loaded.grid.locations };
    const { levels } = await post("return-levels", { ...request, ...periods(loaded, 50) }, signal);
    const drawn = matches
      ? []
      : await post("simulate", { ...request, count: 5 }, signal).then(
          (reply) => reply.values,
          () => [],
        );
    const times = ["The 1 in 50 level everywhere", ...drawn.map((_, i) => `Simulated event ${i + 1}`)];
    const rounded = [levels.flat(), ...drawn].map((row) =>
      row.map((value) => value && Number(value.toPrecision(4))),
    );
    use(
      loaded,
      saved.diagnostics,
      matches ? read : { times, history: rounded, simulated: true },
      `The model ${file.name}`,
    );
    $("#event").scrollIntoView();
  });
}

export async function addOptions() {
  const { paths } = await (await fetch("openapi.json")).json();
  for (const { name, schema, description } of paths["/v1/tables"].post.parameters) {
    const choices = schema.enum?.map((choice) => element("option", {}, choice));
    const field = choices
      ? element("select", { name }, element("option", { value: "" }, ""), ...choices)
      : element("input", { name, size: 12 });
    $("#options form").append(element("label", { title: description }, name, field));
  }
}

$("#history").onchange = $("#sites").onchange = $("#options form").onchange = readHistory;
$("#saved").onchange = ({ target }) => target.files[0] && loadModel(target.files[0]);
$("#fit").onclick = fit;
$("#download").onclick = () =>
  download("model.json", new Blob([JSON.stringify(model, null, 2)], { type: "application/json" }));
document.ondragover = (event) => {
  event.preventDefault();
  $("#drop").classList.add("over");
};
document.ondragleave = () => $("#drop").classList.remove("over");
document.ondrop = (event) => {
  const { files } = event.dataTransfer;
  $("#drop").classList.remove("over");
  if (event.target.type === "file" || !files.length) return;
  event.preventDefault();
  $("#data").scrollIntoView();
  if (files[0].name.endsWith(".json")) return loadModel(files[0]);
  $("#history").files = files;
  readHistory();
};
