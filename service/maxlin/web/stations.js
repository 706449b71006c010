// The stations in words: what stands out in the event, and the table of all readings.

import { $, element } from "./dom.js";

const link = (station, choose) =>
  element("button", { className: "link", onclick: () => choose({ station }) }, station.title);

export function rarest({ network, verdicts }) {
  const sound = network.stations.filter(({ index }) => verdicts[index]?.period && !verdicts[index].suspect);
  return d3.greatest(sound, ({ index }) => verdicts[index].period);
}

export function showHighlights(readings, choose, changed) {
  const { network, verdicts, values } = readings;
  const [station, silent] = [rarest(readings), values.filter((_, index) => readings.isSilent(index))];
  const parts = [`${values.length - silent.length} of ${values.length} stations report. `];
  if (station && verdicts[station.index].period >= 1.5) {
    const size = `${network.amount(values[station.index])}, ${network.rarity(verdicts[station.index].period)}`;
    parts.push("The rarest reading is at ", link(station, choose), `: ${size}. `);
  }
  const suspects = network.stations.filter(({ index }) => verdicts[index]?.suspect);
  const leaveOut = () => (suspects.forEach(({ index }) => readings.silenced.add(index)), changed());
  const notice = element(
    "p",
    { className: "warning", id: "suspects" },
    "Suspect, but still used: ",
    ...suspects.slice(0, 8).flatMap((one) => [link(one, choose), ` (${verdicts[one.index].suspect}). `]),
    element(
      "button",
      { onclick: leaveOut },
      `Leave ${suspects.length > 1 ? `all ${suspects.length}` : "it"} out`,
    ),
  );
  $("#highlights").replaceChildren(element("p", {}, ...parts), ...(suspects.length ? [notice] : []));
}

// Returns a function that brings the table up to date. The rows stay, so that the keyboard keeps its place.
export function showTable(readings, choose, changed) {
  const { network, values, silenced } = readings;
  const rows = network.stations.map((station) => {
    const { index, title } = station;
    const box = element("input", { type: "checkbox", ariaLabel: `Use ${title}` });
    const input = element("input", {
      type: "number",
      step: "any",
      value: values[index] ?? "",
      ariaLabel: `Reading at ${title}`,
    });
    box.onchange = () => (silenced[box.checked ? "delete" : "add"](index), changed());
    input.onchange = () => ((values[index] = input.value === "" ? null : input.valueAsNumber), changed());
    const verdict = element("td");
    const cells = [box, link(station, choose), input].map((content) => element("td", {}, content));
    return { box, verdict, node: element("tr", {}, ...cells, verdict) };
  });
  $("#stations tbody").replaceChildren(...rows.map((row) => row.node));
  return () =>
    rows.forEach(({ box, verdict }, index) => {
      const { suspect, period } = readings.verdicts[index] ?? {};
      Object.assign(box, { checked: !readings.isSilent(index), disabled: values[index] === null });
      verdict.textContent = suspect ? `suspect: ${suspect}` : period ? network.rarity(period) : "";
    });
}
