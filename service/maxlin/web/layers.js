// What a picture can show: each layer's request, and how to read its reply.

export const LAYERS = {
  value: {
    request: ({ model, values, at }) => ["interpolate", { model, values, at }],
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
    request: ({ model, values, at }) => ["predict", { model, values, at }],
    read: (reply, { unit }) => ({
      values: reply.quantiles.map((quantiles) => quantiles[1]),
      label: `${unit}, the forecast's median`,
      scheme: "viridis",
      showsReadings: true,
      caption: "The best single guess at each place: the truth is as likely above it as under it.",
    }),
  },
  mse: {
    request: ({ model, values, at }) => {
      const conditional = model.process === "generalized_pareto" && model.margins?.family !== "gpd";
      return [
        "interpolate",
        { model, values, at, include: ["mse"], ...(conditional && { threshold: -0.1 }) },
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
    request: ({ model, at, period }) => ["return-levels", { model, at, periods: [period] }],
    read: (reply, { unit, period }) => ({
      values: reply.levels.flat(),
      label: `${unit}, exceeded once in ${period}`,
      scheme: "viridis",
      caption: "The return level follows from the whole history, not from this event.",
    }),
  },
  chance: {
    request: ({ model, values, at, threshold }) => [
      "predict",
      { model, values, at, thresholds: [threshold] },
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
