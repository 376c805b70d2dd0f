// Talks to the server. The token lasts as long as the tab.

async function request(method, route, body, headers = {}) {
  const isJson = body !== undefined && !(body instanceof Blob);
  headers = { ...headers, Authorization: `Bearer ${sessionStorage.token}`, ...(isJson && { "Content-Type": "application/json" }) };
  const response = await fetch(`v1/${route}`, { method, headers, body: isJson ? JSON.stringify(body) : body }).catch(() => {
    throw new Error("The server does not answer; check that `graphdb serve` is running.");
  });
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({ error: `The server answered with status ${response.status}; see its log.` }));
  throw Object.assign(new Error(answer.error), { status: response.status });
}

// Whole numbers beyond 2^53 would be rounded.
const exactly = (_, value, { source } = {}) => (typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(source) ? source : value);
const parsed = async (response) => JSON.parse(await response.text(), exactly);
const api = async (...what) => parsed(await request(...what));
const rowsOf = (query, parameters) => api("POST", "sql?format=columns", { query, parameters });
const quoted = (name) => (/^[a-z_][a-z0-9_]*$/i.test(name) ? name : `"${name.replaceAll('"', '""')}"`);

const showError = (text) => (document.querySelector("[role=alert]").textContent = text);

// Wraps an event handler, so that a failure shows the server's sentence.
const guarded = (work) => async (event) => {
  event?.preventDefault();
  showError("");
  try {
    await work(event);
  } catch (error) {
    if (error.status === 401) signOut();
    showError(error.message);
  }
};

// Shows a task's progress and a Cancel button in `place` until `ended` settles.
async function watch(place, task, ended) {
  const bar = el("progress", { "aria-label": "Progress" });
  const text = el("span", {}, "Running");
  place.replaceChildren(el("div", { className: "row" }, bar, text, button("Cancel", guarded(() => api("DELETE", `tasks/${task}`)))));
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
    place.replaceChildren();
  }
}

function followed(place, route, body) {
  const task = crypto.getRandomValues(new Uint32Array(4)).join("");
  return watch(place, task, request("POST", route, body, { "X-Graphdb-Task": task }));
}
