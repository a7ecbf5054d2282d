import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { useDaemon } from "./login-daemon.js";

/** supervisord on a configuration and a socket of its own. `sections` gets its folder, and returns its programs. */
export function useSupervisor(sections) {
  return useDaemon((daemon) => {
    const { folder } = daemon;
    daemon.socket = join(folder, "supervisor.sock");
    daemon.config = join(folder, "supervisord.conf");
    daemon.flags = { serviceManager: "supervisord", supervisorConfig: daemon.config };
    writeFileSync(
      daemon.config,
      `[supervisord]
logfile=${folder}/supervisord.log
pidfile=${folder}/supervisord.pid
childlogdir=${folder}
[unix_http_server]
file=${daemon.socket}
[rpcinterface:supervisor]
supervisor.rpcinterface_factory=supervisor.rpcinterface:make_main_rpcinterface
[supervisorctl]
serverurl=unix://${daemon.socket}
${sections(folder)}`,
    );
    return ["supervisord", "--nodaemon", "--configuration", daemon.config];
  });
}
