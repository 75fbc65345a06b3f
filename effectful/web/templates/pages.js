// What the library's pages do better with a script. They all work without it.
(() => {
  "use strict";
  const script = document.currentScript;
  const { wait, refresh, deadline } = script.dataset;

  // Asks whether the wait is over, and leaves the page alone until it is, so that a screen reader has nothing to say.
  function keepAsking() {
    let pause = 700, timer, asking = false, over = false;

    function leave() {
      over = true;
      if (script.isConnected) location.replace(wait); // htmx or Turbo may have put another page in its place
    }

    async function ask() {
      clearTimeout(timer);
      if (asking || over || !script.isConnected) return;
      asking = true;
      const abort = new AbortController(), patience = setTimeout(() => abort.abort(), 10000);
      try {
        const { status } = await fetch(`${wait}?_poll=ask`, { cache: "no-store", redirect: "manual", signal: abort.signal });
        // 204 says to go on waiting. The others here are what a proxy says while the site restarts.
        if (status < 500 && ![204, 404, 408, 429].includes(status)) return leave();
      } catch {
        // No answer: the page stays, and asks again.
      } finally {
        clearTimeout(patience);
        asking = false;
      }
      pause = Math.min(pause * 1.3, document.hidden ? 30000 : 5000);
      timer = setTimeout(ask, pause * (0.85 + Math.random() * 0.3));
    }

    timer = setTimeout(ask, pause);
    addEventListener("online", ask);
    addEventListener("pageshow", (event) => { if (event.persisted) { over = false; ask(); } });
    document.addEventListener("visibilitychange", () => document.hidden || ask());
    document.addEventListener("securitypolicyviolation", (event) => {
      const refused = event.disposition === "enforce" && event.blockedURI.includes("_poll=ask");
      if (refused) { over = true; setTimeout(leave, 5000); }
    });
  }

  // The response has a Refresh header, for where scripts are off or a policy refuses this one.
  function cancelRefresh() {
    if (window.navigation) {
      navigation.addEventListener("navigate", (event) => event.destination.url.endsWith(refresh) && event.preventDefault());
    } else if (document.readyState === "complete") {
      stop();
    } else {
      addEventListener("load", () => setTimeout(() => stop()));
    }
  }

  // Gives the end of a time limit by the visitor's own time zone, and keeps the time that is left up to date.
  function keepTime() {
    const notice = script.previousElementSibling;
    const [left, at] = notice.querySelectorAll("time");
    const language = notice.closest("[lang]")?.lang || undefined;
    let end;

    function start({ ends, seconds }) {
      end = Date.now() + 1000 * seconds; // the visitor's clock may be wrong
      const day = seconds > 12 * 3600 ? { year: "numeric", month: "long", day: "numeric" } : {};
      at.dateTime = ends;
      at.textContent = new Date(ends).toLocaleString(language, { ...day, hour: "numeric", minute: "2-digit", timeZoneName: "short" });
      update();
    }

    function update() {
      const seconds = Math.round((end - Date.now()) / 1000);
      if (!notice.isConnected) return;
      if (seconds <= 0) return void finish();
      const [unit, size] = [["day", 86400], ["hour", 3600], ["minute", 60]].find(([, size]) => seconds >= 2 * size) ?? ["second", 1];
      const text = new Intl.RelativeTimeFormat(language).format(Math.floor(seconds / size), unit);
      if (left.textContent !== text) left.textContent = text;
      setTimeout(update, 1000 * Math.min(5, seconds));
    }

    // Another tab may have been given more time.
    async function finish() {
      const options = { headers: { accept: "application/json" }, redirect: "manual" };
      const page = notice.querySelector("button") && (await fetch(deadline, options).then((reply) => reply.json()).catch(() => null));
      if (page?.deadline?.seconds > 1) start(page.deadline);
      else notice.textContent = notice.dataset.over;
    }

    start({ ends: at.dateTime, seconds: Number(left.dataset.seconds) });
  }

  if (wait) {
    cancelRefresh();
    keepAsking();
  }
  if (deadline) keepTime();
})();
