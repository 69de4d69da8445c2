// A Jacobian document, indexed for look-ups.

const WORST_LAST = ["good", "weak", "unobservable"];
const REASONS = {
  imprecise: "its standard error is 5% or more",
  unwatched: "a switching here would not be noticed",
  unmeasured: "no PMU now gives a voltage that it needs",
  misfit: "the newest frames disagree with the model",
  implausible: "it fits no real grid, so check the site file",
};

/** The bus of a label such as "P:4" or "theta:4". */
export const busOf = (label) => label.slice(label.indexOf(":") + 1);

export class Matrix {
  constructor(jacobian) {
    Object.assign(this, jacobian);
    this.byRow = this.rows.map(() => []);
    const { row, column, value, stderr } = this.entries;
    row.forEach((_, k) =>
      this.byRow[row[k]].push({ row: row[k], column: column[k], value: value[k], stderr: stderr[k] }),
    );
    this.busRows = new Map();
    this.rows.forEach((label, position) => this.busRows.set(busOf(label), [...this.rowsOf(busOf(label)), position]));
  }

  rowsOf(bus) {
    return this.busRows.get(bus) ?? [];
  }

  /** That of the bus's worse row. The slack bus has no row, and so none. */
  statusOf(bus) {
    return WORST_LAST[Math.max(...this.rowsOf(bus).map((row) => WORST_LAST.indexOf(this.row_status[row])))];
  }

  /** Why a row is weak, in words. Null for any other row. */
  whyWeak(row) {
    return REASONS[this.row_reason[row]] ?? this.row_reason[row];
  }

  entry(row, column) {
    return this.byRow[row]?.find((entry) => entry.column === column);
  }

  countRows(status) {
    return this.row_status.filter((each) => each === status).length;
  }
}
