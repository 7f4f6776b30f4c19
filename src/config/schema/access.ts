/** What an admin token may do. Each level includes those before it. */
export const ACCESS = ['read', 'operate', 'reveal'] as const;
export type Access = (typeof ACCESS)[number];

export const allows = (held: Access, needed: Access): boolean => ACCESS.indexOf(held) >= ACCESS.indexOf(needed);

/** The name that `admin.token` goes by. */
export const MAIN_TOKEN = 'admin.token';
