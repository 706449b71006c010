// The panel beside the map: one place's or station's forecast, its readings and its return levels.

import { post } from "./api.js";
import { levelCurve, stationSeries } from "./charts.js";
import { $, element, number, show, task } from "./dom.js";
import { spacing } from "./network.js";
import { fields } from "./sites.js";
import { spellsOf, whatIsWrong } from "./spells.js";
import { asDate, inWords } from "./timeline.js";

const PERIODS = [1.5, 2, 3, 5, 10, 20, 50, 100, 200];
const AROUND = 30; // steps on each side of the event

const paragraph = (...parts) => element("p", {}, ...parts);

function heading(network, { station, name, location }) {
  if (station || name) return station?.title ?? name;
  if (!network.lonlat) return `At ${location.map((x) => number(x, 4)).join(", ")}`;
  const degrees = (value, signs) => `${Math.abs(value).toFixed(3)}°${signs[+(value < 0)]}`;
  return `${degrees(location[1], "NS")}, ${degrees(location[0], "EW")}`;
}

// A place that was only clicked has no covariates, so it starts with the nearest station's.
function covariateInputs(network, chosen, again) {
  if (chosen.station || !Object.keys(network.covariates).length) return [];
  const nearest = network.stations[spacing(network).nearest(network.drawnAt(chosen.location))];
  const borrowed = !chosen.covariates;
  chosen.covariates ??= Object.fromEntries(
    Object.entries(network.covariates).map(([name, all]) => [name, [all[nearest.index]]]),
  );
  const inputs = Object.entries(chosen.covariates).map(([name, value]) => {
    const input = element("input", { type: "number", step: "any", value: value[0] });
    input.onchange = () => input.value && ((value[0] = input.valueAsNumber), again());
    return element("label", {}, name, input);
  });
  chosen.note ??= borrowed
    ? `The answer depends on this. It starts as at ${nearest.title}: enter the place's own.`
    : "";
  return [
    element("div", { className: "controls" }, ...inputs),
    element("p", { className: "quiet" }, chosen.note),
  ];
}

function forecastInWords(readings, station, reply, threshold) {
  const { network } = readings;
  const [low, median, high] = reply.quantiles[0];
  const range = `with 90\u00a0% probability between ${number(low)} and ${network.amount(high)}`;
  const reading = station ? readings.values[station.index] : null;
  if (reading !== null && !readings.isSilent(station.index)) {
    const { suspect, unconfirmed, period = null, periodRange = [] } = readings.verdicts[station.index] ?? {};
    const verdict = suspect ? `, which is suspect: ${suspect}.` : `, ${network.rarity(period, ...periodRange)}.`;
    return [
      paragraph("It read ", element("strong", {}, network.amount(reading)), verdict),
      ...(unconfirmed ? [paragraph("That is unconfirmed. Keep it, and have someone look.")] : []),
      paragraph(`The other stations suggest ${network.amount(median)}, ${range}.`),
    ];
  }
  const chance = (reply.shortfall ?? reply.exceedance)?.[0][0] ?? null;
  const percent = chance < 0.01 ? "under 1" : chance > 0.99 ? "over 99" : (100 * chance).toFixed(0);
  return [
    ...(station
      ? [
          paragraph(
            reading === null
              ? "It has no reading."
              : `Its reading of ${network.amount(reading)} is left out.`,
          ),
        ]
      : []),
    paragraph(
      "The best estimate is ",
      element("strong", {}, network.amount(median)),
      `, ${range}. That is ${network.rarity(reply.return_period[0], reply.return_period_lower?.[0], reply.return_period_upper?.[0])}.`,
    ),
    ...(chance === null
      ? []
      : [
          paragraph(
            `The chance of ${network.minima ? "at most" : "over"} ${network.amount(threshold)} is ${percent}\u00a0%.`,
          ),
        ]),
  ];
}

function spellInWords(readings, station) {
  const spell = readings.verdicts[station?.index]?.spell;
  if (!spell) return [];
  return [paragraph(`It is in a spell since ${inWords(spell.since)}: it ${whatIsWrong(spell)}.`)];
}

// The parts of the spells that lie within these steps, each widened by half a step.
function shades(spells, steps, halfStep) {
  return spells
    .map((spell) => ({
      start: Math.max(asDate(spell.since), steps[0].time),
      end: Math.min(asDate(spell.until), steps.at(-1).time),
    }))
    .filter(({ start, end }) => start <= end)
    .map(({ start, end }) => ({ start: new Date(start - halfStep), end: new Date(end + halfStep) }));
}

async function stepsAround(readings, station, signal) {
  const { index } = station;
  const [request, now] = readings.stretch(AROUND, AROUND);
  const [filled, checked] = await Promise.all(["fill", "check"].map((route) => post(route, request, signal)));
  const steps = request.times.map((label, row) => ({
    time: asDate(label),
    reading: request.values[row][index],
    suspect: checked.suspect[row][index],
    unconfirmed: checked.unconfirmed[row][index],
  }));
  filled.gaps.forEach(
    ([row, column], gap) => column === index && (steps[row].filled = filled.quantiles[gap]),
  );
  // Across a season without readings, the other side would only squeeze the chart.
  const usual = d3.median(d3.pairs(steps, (a, b) => b.time - a.time));
  const shown = steps.filter(({ time }) => Math.abs(time - steps[now].time) <= 2 * AROUND * usual);
  const spells = spellsOf(station, [...readings.spells, ...checked.spells]);
  return [shown, steps[now].time, shades(spells, shown, usual / 2)];
}

export function showPlace(readings, chosen, { threshold, year, records }, changed) {
  const { network } = readings;
  const { station } = chosen;
  const again = () => showPlace(readings, chosen, { threshold, year, records }, changed);
  const place = { at: [station?.location ?? chosen.location] };
  const inputs = covariateInputs(network, chosen, again);
  const where = station ? place : fields(network, { ...place, covariates: chosen.covariates }, false);
  $("#place h3").textContent = heading(network, chosen);
  $("#place-inputs").replaceChildren(...inputs);
  $("#silence").hidden = !station || readings.values[station.index] === null;
  $("#silence").textContent = readings.silenced.has(station?.index)
    ? "Use its reading again"
    : "Leave its reading out";
  $("#silence").onclick = () => (
    readings.silenced.delete(station.index) || readings.silenced.add(station.index),
    changed()
  );
  $("#place-answers").classList.add("stale");

  task($("#place-status"), "Working", async (signal) => {
    const asked = { ...readings.event(station?.index), ...where, include: ["return_period"] };
    const [forecast, levels, series] = await Promise.all([
      post("predict", { ...asked, thresholds: Number.isFinite(threshold) ? [threshold] : undefined }, signal),
      post(
        "return-levels",
        { model: network.model, ...where, ...network.periods(PERIODS), time: year },
        signal,
      ),
      station && readings.inSeries && stepsAround(readings, station, signal),
    ]).catch((error) => {
      $("#place-answers").hidden ||= !signal.aborted;
      throw error;
    });
    $("#place-answers").hidden = false;
    $("#place-answers").classList.remove("stale");
    $("#forecast").replaceChildren(
      ...forecastInWords(readings, station, forecast, threshold),
      ...spellInWords(readings, station),
    );
    show($("#series"), (width) => (series ? stationSeries(width, network, ...series) : []));
    const reports = station && !readings.isSilent(station.index);
    const event = reports ? readings.values[station.index] : forecast.quantiles[0][1];
    const record = station && records?.find((one) => `${one.station}` === station.key);
    $("#curve-title").textContent = `Return levels${year && network.hasTrend ? ` as of ${year}` : ""}`;
    show($("#curve"), (width) =>
      levelCurve(width, network, PERIODS, levels, year === network.lastYear || !year ? record : null, event),
    );
    const far = forecast.warnings.some(({ code }) => code === "far_from_stations");
    const own = forecast.warnings.filter(({ code }) => code === "covariate_out_of_range");
    return [
      ...(far ? [{ message: "This place is far from every station, so these figures say little." }] : []),
      ...own,
    ];
  });
}
