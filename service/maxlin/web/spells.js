// Spells, the stretches in which one station is wrong: in words, at a time, and as the fit's list.

import { $, element, table } from "./dom.js";
import { asDate, inWords } from "./timeline.js";

const figure = d3.format(",.3~r");
const signed = d3.format("+,.3~r");
const steps = (size) => (size === 1 ? "a step" : `${d3.format(",.0f")(size)} steps`);
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const WORDS = {
  offset: (size) => `is off by ${signed(size)}`,
  factor: (size) => `reads ${figure(size)} times what it should`,
  drift: (size) => `drifts, to ${signed(size)}`,
  late: (size) => `is late by ${steps(size)}`,
  early: (size) => `is early by ${steps(size)}`,
  stuck: (size) => `is stuck for ${steps(size)}`,
  saved_up: (size) => `gives totals of ${steps(size)}`,
};

export const whatIsWrong = ({ reason, size }) => WORDS[reason]?.(size) ?? "is wrong";

export const spellsOf = (station, spells) => spells.filter((spell) => `${spell.station}` === station.key);

// By time and not by row, since the readings that are shown need not be those that were fitted.
export const covers = (spell, time) => asDate(spell.since) <= time && time <= asDate(spell.until);

// The fit's spells, folded away. A saved fit may have kept their readings, so `leftOut` is not always known.
export function showSpells(network, leftOut) {
  const { spells } = network;
  const titles = new Map(network.stations.map(({ key, title }) => [key, title]));
  const troubled = new Set(spells.map((spell) => spell.station));
  const found = `${counted(spells.length, "spell")} in which a station was wrong`;
  const rows = d3
    .sort(spells, (spell) => spell.first_row - spell.last_row)
    .map((spell) => [
      titles.get(`${spell.station}`) ?? spell.station,
      whatIsWrong(spell),
      inWords(spell.since),
      inWords(spell.until),
    ]);
  const where = `${troubled.size} of the ${network.stations.length} stations disagreed with the others for a time.`;
  $("#spells").hidden = !spells.length;
  $("#spells").open = false;
  $("#spells").replaceChildren(
    element("summary", {}, `The fit ${leftOut ? "left out" : "found"} ${found}`),
    element("p", { className: "quiet" }, `${where} The longest spells come first.`),
    table(["Station", "What is wrong", "From", "To"], rows),
  );
}
