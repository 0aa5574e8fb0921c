// Grafana's own types, put together so that a dashboard's JSON can be checked as a literal.

import type * as grafana from "@grafana/schema";
import type * as stat from "@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen";
import type * as table from "@grafana/schema/dist/esm/raw/composable/table/panelcfg/x/TablePanelCfg_types.gen";
import type * as timeseries from "@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen";

/** JSON holds the values of string enums, which TypeScript does not take for their members. */
type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;

/** The package has no type for Prometheus's queries, so these keys are our own list. */
interface Query extends grafana.DataQuery {
  expr: string;
  legendFormat?: string;
  instant?: boolean;
  format?: "table";
}

/** Grafana fills in the options that are left out. We insist on a description and a unit. */
interface Panel<Type, Options, Custom> extends Omit<grafana.Panel, "type" | "options" | "targets" | "fieldConfig"> {
  type: Type;
  description: string;
  options?: Partial<Options>;
  targets: Query[];
  fieldConfig: {
    defaults: Omit<grafana.FieldConfig, "custom"> & { unit: string; custom?: Partial<Custom> };
    overrides: grafana.FieldConfigSource["overrides"];
  };
}

type AnyPanel =
  | grafana.RowPanel
  | Panel<"stat", stat.Options, never>
  | Panel<"table", table.Options, table.FieldConfig>
  | Panel<"timeseries", timeseries.Options, timeseries.FieldConfig>;

export type Dashboard = Json<Omit<grafana.Dashboard, "panels"> & { panels: AnyPanel[] }>;
