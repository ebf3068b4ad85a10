// The WebSocket to the service: its news, and the truth about whether it is alive.

import { abandonReads, address, get } from "./api.js";
import { emit, store, update } from "./store.js";

// The service speaks every second. A pulled cable closes nothing, so silence is the only sign of it.
const SILENCE_MS = 6000;
const RETRY_MS = 1500;

export function connect() {
  const url = new URL(address("stream?status=true"), location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const socket = new WebSocket(url);
  let silence = setTimeout(lose, SILENCE_MS);

  function lose() {
    clearTimeout(silence);
    socket.onmessage = socket.onclose = null;
    socket.close();
    update({ link: "lost" });
    abandonReads();
    // A browser does not say why a handshake failed. If the login has lapsed, reloading asks for it.
    get("session").catch((error) => error.status === 401 && location.reload());
    // The spread keeps a room of consoles from returning in the same instant.
    setTimeout(connect, RETRY_MS * (0.5 + Math.random()));
  }

  socket.onclose = lose;
  socket.onmessage = ({ data }) => {
    clearTimeout(silence);
    silence = setTimeout(lose, SILENCE_MS);
    const message = JSON.parse(data);
    if (message.type === "event") emit("event", message.event);
    if (message.type !== "status") return;
    const was = store.link;
    update({ link: "live", heardAt: Date.now(), status: message.status });
    if (was === "lost") abandonReads();
    if (was !== "live") emit("connected", { wasLost: was === "lost" });
  };
}
