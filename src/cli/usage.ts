/** The command line is wrong. Ends the process with exit code 2. */
export class UsageError extends Error {}

/** Every command that reads the config names it the same way. */
export const CONFIG_OPTION = { type: 'string', short: 'c' } as const;

export const USAGE = `Postern: a sidecar egress proxy for webhooks.

Usage:
  postern serve [--config FILE]               Run the proxy
  postern check [--config FILE] [--strict]    Load the config and every file it names; --strict fails on warnings
                [--no-files]                  Skip those files, and values whose variables are not set, as in CI
  postern probe URL [--config FILE] [--json]  Show how a URL would be routed, guarded and trusted; sends no request
  postern ca --out DIR                        Write ca.crt and ca.key for intercepting https:// calls
  postern capture [--config FILE]             Install the nftables rules that bring outgoing connections to Postern;
                  [--print | --remove]        or only show them, or take them out
  postern stat [--config FILE] [--json]       Show each host's calls, success, retries, latency and state;
               [--watch]                      or their recent rates, every second
  postern tap [--config FILE] [--json]        Show calls and their attempts as they happen; needs an admin token
              [--host H] [--destination D] [--outcome O]
  postern hosts [--config FILE] [--json]      Show each host's pending and dead deliveries, and since when it has failed
  postern pause --host H | --url U | --destination D [--for 2h] [--reason TEXT] [--config FILE] [--json]
                                              Stop sending there: sync calls get 503, and the others wait in the store
  postern resume --host H | --url U | --destination D | ID... [--config FILE] [--json]
                                              Lift a pause, or enable an endpoint again
  postern pauses [--config FILE] [--json]     Show what is paused or disabled, by whom, why and until when
  postern deliveries COMMAND                  list, show, replay or discard stored calls; see its --help
  postern deliveries list --search TEXT       Find calls by their id, retry id, idempotency key or a tag
  postern --help | --version

The config is --config (-c), else the file that POSTERN_CONFIG names, else all defaults.
Exit codes: 0 fine, 1 the operation failed, 2 bad usage or config.
`;
