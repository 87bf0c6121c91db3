//! The report as tables for a terminal.

use std::fmt::{self, Display, Formatter};

use comfy_table::{CellAlignment, Table, presets};

use crate::{Attribution, ChannelReport, Report, Signal, Totals, Window, WindowMean};

const WINDOWS_SHOWN: usize = 20;
const ROUGH: &str = "rough: too few samples";

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let header = ["channel", "kind", "samples", "edges", "duration", "mean", "min", "max"];
        write_table(f, header, self.channels.iter().map(channel_row))?;
        match &self.attribution {
            Some(attribution) => write_operations(f, attribution)?,
            None if !self.windows.is_empty() => {
                write_windows(f, &self.windows, self.window_mean.as_ref())?
            }
            None => {}
        }
        self.totals.iter().try_for_each(|totals| write_totals(f, totals))
    }
}

fn channel_row(channel: &ChannelReport) -> [String; 8] {
    let mut row: [String; 8] = Default::default();
    row[0] = channel.name.clone();
    match channel.signal {
        Signal::Digital { edges } => (row[1], row[3]) = ("digital".into(), edges.to_string()),
        Signal::Analog { unit, samples, mean, min, max, duration_s, .. } => {
            (row[1], row[2], row[4]) =
                ("analog".into(), samples.to_string(), known(duration_s, prefixed("s")));
            for (cell, value) in row[5..].iter_mut().zip([mean, min, max]) {
                *cell =
                    unit.map_or_else(|| known(value, digits), |unit| known(value, prefixed(unit)));
            }
        }
    }
    row
}

fn write_windows(
    f: &mut Formatter<'_>,
    windows: &[Window],
    mean: Option<&WindowMean>,
) -> fmt::Result {
    let rows = windows.iter().zip(1..).take(WINDOWS_SHOWN).map(|(window, number): (_, usize)| {
        [
            number.to_string(),
            format!("{:.6} s", window.start_s),
            prefixed("s")(window.end_s - window.start_s),
            window.samples.to_string(),
            known(window.energy_mj, energy),
            if window.complete { "" } else { "incomplete" }.into(),
        ]
    });
    writeln!(f)?;
    write_table(f, ["window", "start", "duration", "samples", "energy", ""], rows)?;
    if windows.len() > WINDOWS_SHOWN {
        writeln!(f, "and {} more, which --json lists", windows.len() - WINDOWS_SHOWN)?;
    }
    if let Some(WindowMean { count, mean_mj, ci95_mj, undersampled }) = mean {
        let spread = ci95_mj.map(|ci95_mj| format!(" ± {} (95%, repeatability)", energy(ci95_mj)));
        let rough = if *undersampled { format!("; {ROUGH}") } else { String::new() };
        writeln!(
            f,
            "mean of {count} complete: {}{}{rough}",
            energy(*mean_mj),
            spread.unwrap_or_default()
        )?;
    }
    Ok(())
}

fn write_operations(f: &mut Formatter<'_>, attribution: &Attribution) -> fmt::Result {
    let named = attribution.operations.iter().map(|(name, operation)| (name.as_str(), operation));
    let empty_span = attribution.empty_span.iter().map(|operation| ("(empty span)", operation));
    let operations = named.chain(empty_span).map(|(name, operation)| {
        [
            name.into(),
            operation.count.to_string(),
            energy(operation.mean_mj),
            known(operation.ci95_mj, energy),
            known(operation.systematic_mj, energy),
            energy(operation.self_mj),
            energy(operation.total_mj),
            if operation.undersampled { ROUGH } else { "" }.into(),
        ]
    });
    let rest = [("(idle)", attribution.idle_mj), ("(unattributed)", attribution.unattributed_mj)];
    let rest = rest.map(|(name, mj)| [name, "", "", "", "", &energy(mj), "", ""].map(String::from));
    writeln!(f)?;
    let header = ["operation", "count", "mean", "± repeats", "± systematic", "self", "total", ""];
    write_table(f, header, operations.chain(rest))
}

fn write_totals(f: &mut Formatter<'_>, totals: &Totals) -> fmt::Result {
    let supply = match (totals.supply_v, &totals.voltage) {
        (Some(supply_v), _) => format!(" at {supply_v} V"),
        (_, Some(voltage)) => format!(" times {voltage:?}"),
        _ => String::new(),
    };
    writeln!(
        f,
        "\ntotal: {} ± {} (95%, systematic) in {}, a mean of {}, from {:?}{supply}",
        energy(totals.total_mj),
        energy(totals.systematic_mj),
        prefixed("s")(totals.duration_s),
        prefixed("W")(totals.mean_power_mw / 1e3),
        totals.current,
    )
}

/// The first column is aligned left and the others right. Names from a file cannot move the cursor.
fn write_table<const N: usize>(
    f: &mut Formatter<'_>,
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> fmt::Result {
    let mut table = Table::new();
    let rows = rows.map(|row| row.map(|cell| cell.replace(char::is_control, " ")));
    table.load_preset(presets::NOTHING).set_header(header).add_rows(rows);
    for column in table.column_iter_mut() {
        let alignment = if column.index == 0 { CellAlignment::Left } else { CellAlignment::Right };
        column.set_padding((0, 2)).set_cell_alignment(alignment);
    }
    writeln!(f, "{}", table.trim_fmt())
}

fn known(value: Option<f64>, show: impl Fn(f64) -> String) -> String {
    value.map_or_else(|| "-".into(), show)
}

fn energy(mj: f64) -> String {
    prefixed("J")(mj / 1e3)
}

fn prefixed(unit: &str) -> impl Fn(f64) -> String {
    move |value| {
        const PREFIXES: [(&str, f64); 5] =
            [("", 1.0), ("m", 1e-3), ("µ", 1e-6), ("n", 1e-9), ("p", 1e-12)];
        let fitting = PREFIXES.into_iter().find(|(_, scale)| value.abs() >= 0.99995 * scale);
        let (prefix, scale) = fitting.unwrap_or(PREFIXES[0]);
        format!("{} {prefix}{unit}", digits(value / scale))
    }
}

/// Four significant digits.
fn digits(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size if (1e-4..1e6).contains(&size) => {
            format!("{value:.*}", (3.0 - (size * 1.00005).log10().floor()).max(0.0) as usize)
        }
        _ => format!("{value:.3e}"),
    }
}
