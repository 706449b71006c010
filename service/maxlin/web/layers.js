// What a picture can show: each layer's request, and how to read its reply.

// Return periods are in years wherever the model knows its step.
export const periods = (model, period) => ({ [model.step ? "years" : "periods"]: [period] });

export const LAYERS = {
  value: {
    request: ({ model, values, times, at }) => ["interpolate", { model, values, times, at }],
    read: (reply, { unit }) => ({
      values: reply.values,
      label: unit,
      scheme: "viridis",
      showsReadings: true,
      caption:
        "The interpolant keeps the extremes. Outside the stations, and in thin triangles at their edge, trust the forecast more.",
    }),
  },
  median: {
    request: ({ model, values, times, at }) => ["predict", { model, values, times, at }],
    read: (reply, { unit }) => ({
      values: reply.quantiles.map((quantiles) => quantiles[1]),
      label: `${unit}, the forecast's median`,
      scheme: "viridis",
      showsReadings: true,
      caption: "The best single guess at each place: the truth is as likely above it as under it.",
    }),
  },
  mse: {
    request: ({ model, values, times, at }) => {
      const conditional = model.process === "generalized_pareto" && !["gpd", "series"].includes(model.margins?.family);
      return [
        "interpolate",
        { model, values, times, at, include: ["mse"], ...(conditional && { threshold: -0.1 }) },
      ];
    },
    read: (reply) => ({
      values: reply.mse,
      label: "MSE on the standard scale",
      scheme: "cividis",
      caption:
        "The interpolant's mean squared error is 0 at a station that reports, and grows as the stations say less.",
    }),
  },
  level: {
    request: ({ model, at, period }) => ["return-levels", { model, at, ...periods(model, period) }],
    read: (reply, { unit, period }) => ({
      values: reply.levels.flat(),
      label: `${unit}, exceeded once in ${period}`,
      scheme: "viridis",
      caption: "The return level follows from the whole history, not from this event.",
    }),
  },
  chance: {
    request: ({ model, values, times, at, threshold }) => [
      "predict",
      { model, values, times, at, thresholds: [threshold] },
    ],
    read: (reply, { unit, threshold }) => ({
      values: reply.exceedance.flat(),
      label: `Chance of over ${threshold}${unit.match(/ ?\(.*\)$/)?.[0].replace(/[()]/g, "") ?? ""}`,
      scheme: "blues",
      domain: [0, 1],
      format: ".0%",
      caption: "The forecast's probability that this event topped the level, given the stations that report.",
    }),
  },
};
