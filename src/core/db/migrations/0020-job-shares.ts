export default `
alter table jobs add column shares text[] not null default '{}';
`;
