// The stations in words: what stands out in the event, and the table of all readings.

import { $, element } from "./dom.js";
import { whatIsWrong } from "./spells.js";

const MOST_NAMED = 8;

export const link = (station, choose) =>
  element("button", { className: "link", onclick: () => choose({ station }) }, station.title);

export function rarest({ network, verdicts }) {
  const isSound = ({ period, suspect, spell } = {}) => period && !suspect && !spell;
  const sound = network.stations.filter(({ index }) => isSound(verdicts[index]));
  return d3.greatest(sound, ({ index }) => verdicts[index].period);
}

// The first few stations, each with a remark.
function named(stations, remark, choose) {
  const more = stations.length - MOST_NAMED;
  return [
    ...stations.slice(0, MOST_NAMED).flatMap((one) => [link(one, choose), ` (${remark(one.index)}). `]),
    more > 0 ? `And ${more} more. ` : "",
  ];
}

// These have no button to leave them out: they may be the storm itself.
function unconfirmedNotice({ network, verdicts, values }, choose) {
  const stations = network.stations.filter(({ index }) => verdicts[index]?.unconfirmed);
  if (!stations.length) return "";
  return element(
    "p",
    { className: "notice", id: "unconfirmed" },
    "Unconfirmed, and kept: ",
    ...named(stations, (index) => network.amount(values[index]), choose),
    "That is far beyond what the neighbours suggest, but a storm could have done it. Have someone look.",
  );
}

function spellsNotice(readings, choose) {
  const { network, verdicts } = readings;
  const stations = network.stations.filter(
    ({ index }) => verdicts[index]?.spell && !readings.isSilent(index),
  );
  if (!stations.length) return "";
  return element(
    "p",
    { className: "notice", id: "in-spell" },
    "In a spell at this time, but still used: ",
    ...named(stations, (index) => whatIsWrong(verdicts[index].spell), choose),
  );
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
    ...named(suspects, (index) => verdicts[index].suspect, choose),
    element(
      "button",
      { onclick: leaveOut },
      `Leave ${suspects.length > 1 ? `all ${suspects.length}` : "it"} out`,
    ),
  );
  $("#highlights").replaceChildren(
    element("p", {}, ...parts),
    suspects.length ? notice : "",
    unconfirmedNotice(readings, choose),
    spellsNotice(readings, choose),
  );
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
      const rarity = period && !suspect ? [network.rarity(period)] : [];
      verdict.textContent = [...rarity, ...readings.doubts(index)].join(", ");
    });
}
