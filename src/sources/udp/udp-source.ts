import type { UdpSourceSettings } from "../../recipe/settings.js";
import type { RunSource } from "../source.js";

export const runUdpSource: RunSource<UdpSourceSettings> = async (context) => {
  if (context.socket) await (await import("./batched.js")).receiveBatched(context, context.socket);
  else await (await import("./portable.js")).receivePortably(context);
};
