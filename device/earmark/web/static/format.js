// Numbers and times as people say them. Dates follow the browser's locale and time zone.

const DAY_MS = 86_400_000;

const two = (number) => String(number).padStart(2, "0");

/** Such as 3:07 or 1:02:03. */
export function clockTime(seconds) {
  const whole = Math.max(0, Math.floor(seconds));
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
}

/** Such as 40 s, 12 min, 3 h 5 min or 1,204 h. */
export function span(seconds) {
  const minutes = Math.round(seconds / 60);
  if (seconds < 60) return `${Math.round(seconds)} s`;
  if (minutes < 60) return `${minutes} min`;
  if (minutes >= 600 || minutes % 60 === 0) return `${Math.round(minutes / 60).toLocaleString()} h`;
  return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export const count = (number, noun) =>
  `${number.toLocaleString()} ${noun}${number === 1 ? "" : "s"}`;

export const timeOfDay = (date) =>
  date.toLocaleTimeString([], { hour: "numeric", minute: "2-digit" });

/** Such as 2026-01-31. */
export const isoDay = (date) =>
  `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())}`;

/** At noon, which every day has. */
export const fromIsoDay = (day) => new Date(`${day}T12:00`);

export const daysBetween = (first, last) =>
  Math.round((fromIsoDay(isoDay(last)) - fromIsoDay(isoDay(first))) / DAY_MS);

export function dayName(date) {
  const today = new Date();
  const year = date.getFullYear() === today.getFullYear() ? undefined : "numeric";
  return (
    ["Today", "Yesterday"][daysBetween(date, today)] ??
    date.toLocaleDateString([], { weekday: "long", day: "numeric", month: "long", year })
  );
}

/** The time if it was today, and otherwise the day. */
export function when(date) {
  if (daysBetween(date, new Date()) === 0) return timeOfDay(date);
  return date.toLocaleDateString([], { day: "numeric", month: "short" });
}
