// The service's routes. Paths are relative, so that the page also works under a proxy's prefix.

const TOKEN_KEY = "gridjac.token";
const TIMEOUT_MS = 10000;

/** An answer other than success. Any other error from here means that there was no answer. */
export class Refusal extends Error {
  constructor(status, detail) {
    super(typeof detail === "string" ? detail : `the service answered ${status}`);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) !== null;

export const setToken = (token) => sessionStorage.setItem(TOKEN_KEY, token);

async function request(path, options) {
  const headers = { ...options.headers };
  if (hasToken()) headers.Authorization = `Bearer ${sessionStorage.getItem(TOKEN_KEY)}`;
  const response = await fetch(path, { ...options, headers });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.detail);
}

export const get = async (path, patienceMs = TIMEOUT_MS) =>
  (await request(path, { signal: AbortSignal.timeout(patienceMs) })).json();

/** Saves a route's file. A plain link would do, but it cannot send the token. */
export async function download(path) {
  const response = await request(path, {});
  const [, name] = response.headers.get("Content-Disposition").match(/filename="(.*)"/);
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), TIMEOUT_MS);
}

export function post(path, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return request(path, {
    method: "POST",
    headers,
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
}

/** Each new alert, until the connection ends. EventSource would do, but only with the token in its URL. */
export async function* alertStream() {
  const response = await request("v1/alerts/stream", {});
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (unfinished + chunk.value).split("\n");
    unfinished = lines.pop();
    for (const line of lines) if (line.startsWith("data:")) yield JSON.parse(line.slice("data:".length));
  }
}
