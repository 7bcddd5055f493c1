// Numbers with their units. What is unknown shows as a dash.

export const UNKNOWN = "–";
const known = (value) => value != null && Number.isFinite(Number(value));

/** fixed(12.34, 1, "km") is "12.3 km". */
export function fixed(value, decimals, unit = "") {
  if (!known(value)) return UNKNOWN;
  const text = Number(value).toFixed(decimals).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
  return unit && unit !== "°" ? `${text}\u00a0${unit}` : text + unit;
}

/** Four figures and a prefix: scaled(230940, "V") is "230.9 kV". */
export function scaled(value, unit) {
  if (!known(value)) return UNKNOWN;
  const [factor, prefix] = [[1e6, "M"], [1e3, "k"]].find(([least]) => Math.abs(value) >= least) ?? [1, ""];
  const size = Math.abs(value / factor);
  return fixed(value / factor, size >= 100 || !prefix ? 1 : size >= 10 ? 2 : 3, prefix + unit);
}

export const count = (value) => (known(value) ? Number(value).toLocaleString("en").replaceAll(",", "\u202f") : UNKNOWN);

/** From milliseconds since 1970, or an RFC 3339 string. */
export const utc = (time) =>
  time == null ? UNKNOWN : `${new Date(time).toISOString().replace("T", " ").slice(0, -1)} UTC`;

export function age(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([least]) => seconds >= 2 * least) ?? [1, "s"];
  return fixed(seconds / size, 0, unit);
}

/** words("STAGE_KIND_POLES_OPEN", "STAGE_KIND_") is "Poles open". */
export function words(name, prefix = "") {
  const text = (name ?? "").slice(prefix.length).replaceAll("_", " ").toLowerCase();
  return !text || text === "unspecified" ? UNKNOWN : text[0].toUpperCase() + text.slice(1);
}

export const faultType = (name) => (!name || name.endsWith("UNSPECIFIED") ? UNKNOWN : name.replace("FAULT_TYPE_", ""));
