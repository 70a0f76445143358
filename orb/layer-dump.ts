/** What one layer of one member says of itself. */
export interface LayerDump {
  readonly layer: string;
  readonly fields: Readonly<Record<string, string | number | boolean>>;
}
