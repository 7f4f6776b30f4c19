import { startEnvoy } from './envoy.ts';
import { type Postern, type Runtime, startPostern } from './postern.ts';
import type { Server } from './processes.ts';
import { startHaproxy, startNginx, type Upstream } from './rivals.ts';

export type Running = Server & Partial<Postern>;

export type Start = (upstream: Upstream, runtime: Runtime, config: object) => Promise<Running>;

export const CONTENDERS: Record<string, Start> = {
  postern: ({ hosts, down }, runtime, config) => startPostern(runtime, [...hosts, ...(down?.hosts ?? [])], config),
  envoy: startEnvoy,
  nginx: startNginx,
  haproxy: startHaproxy,
};
