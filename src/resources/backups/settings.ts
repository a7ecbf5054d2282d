import { integer, path, type Setting } from "../../support/setting-types.js";

const backupRemote: Setting<string | undefined> = {
  help: "the rclone remote, and the folder on it, that gets a copy of each backup",
  takes: "name:folder",
  read(given) {
    // rclone also takes a remote's options here, where every user of the machine could read its password.
    if (given === undefined || /^\w[\w. -]*:\P{Cc}*$/u.test(given)) return given;
    throw new Error("a remote of rclone's configuration and a folder on it, such as offsite:panelgate");
  },
};

export const backupsSettings = {
  backupDir: path("the folder for backups' archives (default: backups in the data folder)"),
  backupRemote,
  rcloneConfig: path("rclone's configuration file (default: rclone's own)"),
  maxBackups: integer("how many backups an account below ADMIN can have", {
    min: 1,
    max: 100_000,
    fallback: 30,
  }),
};
