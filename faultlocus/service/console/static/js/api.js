// Requests to the service. Addresses are relative, so the console also works under a proxy's path prefix.

const TIMEOUT_MS = 20_000;

/** `status` is the HTTP status, or 0 if the service did not answer. */
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** A template tag that keeps each value inside its own path segment: path`events/${id}`. */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

/** A query string of the values that are set. */
export function query(values) {
  const text = new URLSearchParams(Object.entries(values).filter(([, value]) => value != null && value !== ""));
  return String(text) && `?${text}`;
}

export const address = (route) => `api/v1/${route}`;

export const get = (route, values = {}) => send("GET", route + query(values));

const reads = new Set();

/** Gives up the reads that are under way. On a dead link they would hang, and hold up fresh ones. */
export const abandonReads = () => reads.forEach((request) => request.abort());

export async function send(method, route, body) {
  const json = body && { headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const request = new AbortController();
  const timer = setTimeout(() => request.abort(), TIMEOUT_MS);
  if (method === "GET") reads.add(request);
  let response, answer;
  try {
    response = await fetch(address(route), { method, signal: request.signal, ...json });
    if (response.headers.get("Content-Type")?.includes("json") && response.status !== 204)
      answer = await response.json();
  } catch {
    throw new ApiError(0, "The service did not answer.");
  } finally {
    clearTimeout(timer);
    reads.delete(request);
  }
  if (response.status === 204 || (response.ok && answer)) return answer;
  throw new ApiError(response.status, answer?.detail ?? `The service answered with status ${response.status}.`);
}
