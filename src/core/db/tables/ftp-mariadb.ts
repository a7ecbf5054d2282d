export interface FtpTables {
  ftp_owners: { user_id: string; uid: number; gid: number; home: string };
}
