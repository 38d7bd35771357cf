// Signing in and out, and asking the service again and again. Both pages do these.

import { $, attempt, refresh, request } from "./common.js";

export function showSignIn(needed) {
  const appears = needed && $("sign-in").hidden;
  $("sign-in").hidden = !needed;
  document.querySelector("main").hidden = needed;
  $("sign-out").hidden = needed || !localStorage.getItem("signed-in");
  if (appears) $("token").focus();
}

/** Call `update` at this interval, and at once after `refresh`. Calls never overlap. */
export async function keepUpdated(update, intervalMs) {
  for (;;) {
    const asked = new Promise((resolve) => {
      const listening = new AbortController();
      const wake = () => resolve(listening.abort());
      document.addEventListener("refresh", wake, { signal: listening.signal });
      setTimeout(wake, intervalMs);
    });
    await update();
    await asked;
  }
}

$("sign-in").onsubmit = async (event) => {
  event.preventDefault();
  // A header cannot carry other characters, and a token has none.
  const token = $("token").value.trim().replace(/[^!-~]/g, "?");
  await attempt("sign-in-error", async () => {
    await request("session", { method: "POST", headers: { Authorization: `Bearer ${token}` } }).catch((error) => {
      throw error.status === 401 ? new Error("That is not this bench's token.") : error;
    });
    $("token").value = "";
    localStorage.setItem("signed-in", "yes");
  });
  refresh();
};
$("sign-out").onclick = async () => {
  await request("session", { method: "DELETE" }).catch(() => null);
  localStorage.removeItem("signed-in");
  location.reload();
};
