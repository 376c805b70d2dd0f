// Talks to the server. The token lasts as long as the tab.

import { button, el, fill, row } from "../common/dom.js";

export async function request(method, route, body, headers = {}) {
  const isJson = body !== undefined && !(body instanceof Blob);
  headers = {
    ...headers,
    Authorization: `Bearer ${sessionStorage.token}`,
    ...(isJson && { "Content-Type": "application/json" }),
  };
  const response = await fetch(`v1/${route}`, { method, headers, body: isJson ? JSON.stringify(body) : body }).catch(
    () => {
      throw new Error("The server does not answer; check that `graphdb serve` is running.");
    },
  );
  if (response.ok) return response;
  const answer = await response
    .json()
    .catch(() => ({ error: `The server answered with status ${response.status}; see its log.` }));
  throw Object.assign(new Error(answer.error), { status: response.status });
}

export const api = async (...what) => (await request(...what)).json();
export const showError = (text) => (document.querySelector("[role=alert]").textContent = text);

export function signOut() {
  sessionStorage.clear();
  dispatchEvent(new Event("hashchange"));
}

// Wraps an event handler, so that a failure shows the server's sentence.
export const guarded = (work) => async (event) => {
  event?.preventDefault?.();
  showError("");
  try {
    await work(event);
  } catch (error) {
    if (error.status === 401) signOut();
    showError(error.message);
  }
};

// Shows a task's progress and a Cancel button in `place` until `ended` settles.
export async function watch(place, task, ended) {
  const bar = el("progress", { "aria-label": "Progress" });
  const text = el("span", {}, "Running");
  fill(
    place,
    row(
      bar,
      text,
      button(
        "Cancel",
        guarded(() => api("DELETE", `tasks/${task}`)),
      ),
    ),
  );
  const timer = setInterval(async () => {
    const state = await api("GET", `tasks/${task}`).catch(() => ({ progress: {} }));
    const [label, step] = Object.entries(state.progress).at(-1) ?? [];
    if (!step?.total) return;
    Object.assign(bar, { max: step.total, value: step.done });
    text.textContent = `${label}: ${step.done.toLocaleString()} of ${step.total.toLocaleString()}`;
  }, 500);
  try {
    return await ended;
  } finally {
    clearInterval(timer);
    fill(place);
  }
}

export function followed(place, route, body) {
  const task = crypto.getRandomValues(new Uint32Array(4)).join("");
  return watch(place, task, request("POST", route, body, { "X-Graphdb-Task": task }));
}

export async function typedAnswer(response) {
  return { ...(await response.json()), notes: JSON.parse(response.headers.get("X-Graphdb-Notes")) };
}

// All that a page asks by itself goes through here, so that no address can make it write.
export async function read(query, { first, progress } = {}) {
  const body = { ...query.request, first, read_only: true };
  return typedAnswer(
    await (progress ? followed(progress, "sql?format=typed", body) : request("POST", "sql?format=typed", body)),
  );
}
