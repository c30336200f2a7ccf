// Requests to the gateway, and its status, which every page follows so as to notice when the gateway is gone.

import { t } from "./words.js";

// `status` is the latest that came, at `heardAt`. While `isLost`, it is old.
export const gateway = Object.assign(new EventTarget(), { status: null, heardAt: Date.now(), isLost: false });

// JSON.parse would round a 64-bit number, so those are BigInt here.
const TOKEN = /"(?:\\.|[^"\\])*"|-?\d[\d.e+-]*/gi;
const isLong = (token) => /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token));
export const fromJson = (text) => (!/\d{16}/.test(text) ? JSON.parse(text) : JSON.parse(
  text.replace(TOKEN, (token) => (isLong(token) ? `{"\\u0000":"${token}"}` : token)),
  (_, value) => (value?.["\0"] ? BigInt(value["\0"]) : value)));
export const toJson = (whole) => JSON.stringify(whole, (_, value) => (typeof value === "bigint" ? { "\0": String(value) } : value))
  .replace(/{"\\u0000":"(-?\d+)"}/g, "$1");

// Gives `code`, `body` and `etag`, and an `error` unless all is well. With no answer in time, `code` is 0.
export async function call(path, { seconds = 10, ...options } = {}) {
  const headers = { "X-Requested-With": "sgcan", Accept: "application/json", ...options.headers };
  try {
    // The URL is built from the origin, since fetch refuses a relative one on a page opened as user:password@host.
    const url = new URL(path, location.origin + location.pathname);
    const response = await fetch(url, { ...options, headers, signal: AbortSignal.timeout(1000 * seconds) });
    if (response.status === 401) {
      gateway.dispatchEvent(new Event("loginended"));
      location.reload(); // That gives the login page.
    }
    const text = await response.text();
    const body = response.headers.get("Content-Type")?.includes("json") ? fromJson(text) : text;
    return { code: response.status, body, etag: response.headers.get("ETag"), error: response.ok ? null : (body.error ?? text) };
  } catch {
    return { code: 0, body: {}, error: t("The gateway does not answer") };
  }
}

export async function poll() {
  const { body, error } = await call("api/status", { seconds: 3 });
  Object.assign(gateway, error ? { isLost: true } : { isLost: false, status: body, heardAt: Date.now() });
  gateway.dispatchEvent(new Event("status"));
}

// Calls `work` again and again, with a pause in between, until the page is left.
export async function repeat(work, pause, leaving) {
  while (!leaving.aborted) {
    await work();
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}
