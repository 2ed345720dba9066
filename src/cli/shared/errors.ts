/** The command could not do its job. */
export class CommandError extends Error {}

/** The command line asks for something that cannot be done. */
export class UsageError extends CommandError {}
