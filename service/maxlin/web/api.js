// Calls to the public API. The key lives in this tab's memory only.

import { $ } from "./dom.js";

let key = "";
let asking = null;

function askForKey() {
  const form = $("#key");
  asking ??= new Promise((resolve) => {
    form.hidden = false;
    form.querySelector(".error").textContent = key ? "That key was refused. Check it and try again." : "";
    form.key.focus();
    form.onsubmit = (event) => {
      event.preventDefault();
      key = form.key.value.trim();
      form.hidden = true;
      asking = null;
      resolve();
    };
  });
  return asking;
}

export async function send(route, body, { accept = "application/json", signal } = {}) {
  const isForm = body instanceof FormData;
  const used = key;
  const headers = { Accept: accept };
  if (!isForm) headers["Content-Type"] = "application/json";
  if (used) headers.Authorization = `Bearer ${used}`;
  const reply = await fetch(`v1/${route}`, {
    method: "POST",
    headers,
    body: isForm ? body : JSON.stringify(body),
    signal,
  }).catch(() => {
    throw new Error("The service did not answer. Check that it is running, and try again.");
  });
  if (reply.status === 401) {
    if (used === key) await askForKey();
    return send(route, body, { accept, signal });
  }
  if (reply.ok) return reply;
  const problem = await reply
    .json()
    .catch(() => ({ errors: [{ detail: `The service answered ${reply.status}.` }] }));
  const faults = problem.errors.map(({ pointer, detail }) =>
    pointer?.startsWith("/model") ? `${pointer.slice(1)}: ${detail}` : detail,
  );
  throw Object.assign(new Error(faults.join(" ")), { code: problem.code });
}

export const post = async (route, body, signal) => (await send(route, body, { signal })).json();

// The body goes in a quoted here-document, where no station's name means anything to the shell.
export function curl(route, body) {
  const authorisation = key ? ' -H "Authorization: Bearer $MAXLIN_API_KEY"' : "";
  const command = `curl '${new URL(`v1/${route}`, location.href)}' -H 'Content-Type: application/json'${authorisation}`;
  return `${command} --data-binary @- <<'JSON'\n${JSON.stringify(body)}\nJSON\n`;
}
