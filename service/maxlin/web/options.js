// The form of options for reading files. The service's own description of each is its help.

import { $, element } from "./dom.js";

const LABELS = {
  station_column: "Column of stations",
  time_column: "Column of times",
  value_column: "Column of readings",
  coordinate_columns: "Columns of coordinates",
  coordinates: "Kind of coordinates",
  epsg: "Coordinate system",
  header_line: "Line of the header",
  sheet: "Sheet of the workbook",
  where: "Rows to keep",
  encoding: "Character set",
  decimal: "Decimal mark",
  date_order: "Order of day, month and year",
  timezone: "Time zone",
  round_minutes: "Round times to minutes",
  missing: "Codes for a gap",
  keep_flags: "Flags of good readings",
  duplicates: "If a time is repeated",
  moved: "If a station has moved",
  block: "Keep only the peak of each",
  year_start: "First month of the year",
  min_coverage: "Share of a year that must have readings",
};

export async function addOptions() {
  const { paths } = await (await fetch("openapi.json")).json();
  for (const { name, schema, description } of paths["/v1/tables"].post.parameters) {
    if (name === "extremes") continue; // it stands beside the button that fits
    const choices = schema.enum?.map((choice) => element("option", {}, choice));
    const field = choices
      ? element("select", { name }, element("option", { value: "" }, ""), ...choices)
      : element("input", { name, size: 12 });
    const title = description.replace("With files only. ", "");
    // Errors name an option by its code, so that is shown too.
    $("#options form").append(
      element(
        "label",
        { title },
        element("span", {}, `${LABELS[name] ?? ""} `, element("code", {}, name)),
        field,
      ),
    );
  }
}

export function readingOptions() {
  const given = [...new FormData($("#options form")), ["extremes", $("#extremes").value]];
  return new URLSearchParams(given.filter(([, value]) => value));
}
