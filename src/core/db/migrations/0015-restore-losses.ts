export default `
-- What a restore could not bring back, in sentences. A row that has any is never active.
alter table domains add restore_losses text[] not null default '{}';
alter table databases add restore_losses text[] not null default '{}';
alter table email_accounts add restore_losses text[] not null default '{}';

-- What the latest restore of this domain could not bring back.
alter table backup_parts add not_restored text[] not null default '{}';

-- A trigger, so that a row says so at once, and even while its back end is off. It fires after mark_pending.
create function show_losses() returns trigger language plpgsql as $$
begin
  if new.provisioning_error in ('', array_to_string(old.restore_losses, '. ')) then
    new.provisioning_error = array_to_string(new.restore_losses, '. ');
  end if;
  return new;
end $$;

create trigger show_losses before update on domains for each row execute function show_losses();
create trigger show_losses before update on databases for each row execute function show_losses();
create trigger show_losses before update on email_accounts for each row execute function show_losses();
`;
