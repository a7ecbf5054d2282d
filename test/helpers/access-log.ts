/** A line as nginx writes it in the combined format. */
export function logLine(bytes, time = Date.now()) {
  const [, day, month, year, clock] = new Date(time).toUTCString().split(" ");
  return `203.0.113.9 - - [${day}/${month}/${year}:${clock} +0000] "GET / HTTP/1.1" 200 ${bytes} "-" "curl/8"\n`;
}
