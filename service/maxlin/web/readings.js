// One event's readings, which the user may silence or change, and what the check makes of them.

import { post } from "./api.js";

const LOOKS_BACK = 30; // steps: a stuck sensor shows only over several
const REASONS = { too_high: "too high", too_low: "too low", stuck: "stuck" };

export class Readings {
  constructor(network, events, row) {
    Object.assign(this, {
      network,
      events,
      row,
      values: [...events.history[row]],
      silenced: new Set(),
      verdicts: [],
    });
    this.time = events.simulated ? undefined : events.times[row];
  }

  isSilent(index) {
    return this.values[index] === null || this.silenced.has(index);
  }

  // The fields of a request, perhaps without one more station.
  event(without) {
    const values = this.values.map((value, index) =>
      this.isSilent(index) || index === without ? null : value,
    );
    return { model: this.network.model, values, times: this.time };
  }

  // The same for the rows around this one, and where it lies among them.
  stretch(before, after) {
    const [start, stop] = [Math.max(this.row - before, 0), this.row + after + 1];
    const values = this.events.history.slice(start, stop).with(this.row - start, this.event().values);
    const times = this.time && this.events.times.slice(start, stop);
    return [{ model: this.network.model, values, times }, this.row - start];
  }

  async check(signal) {
    const [request, now] = this.stretch(this.network.isSeries && this.time ? LOOKS_BACK : 0, 0);
    const reply = await post("check", request, signal);
    const { ids } = this.network.model.grid;
    const findings = new Map(
      reply.findings.filter(({ row }) => row === now).map((one) => [`${one.station}`, one.reason]),
    );
    this.verdicts = this.values.map((_, index) => ({
      suspect: REASONS[findings.get(`${ids?.[index] ?? index}`)],
      period: reply.return_period[now][index],
      expected: reply.expected[now][index],
    }));
  }

  // How each station is drawn and described.
  states() {
    return this.network.stations.map(({ index, title }) => {
      const [reading, { suspect }] = [this.values[index], this.verdicts[index] ?? {}];
      const note = this.silenced.has(index) ? ", left out" : suspect ? `, suspect: ${suspect}` : "";
      const text = `${title}: ${reading === null ? "no reading" : this.network.amount(reading)}${note}`;
      return { reading, suspect, text, silent: this.isSilent(index) };
    });
  }
}
