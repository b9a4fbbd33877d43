//! Summaries of repeated timings, and how to write them.

use std::fmt;

/// The times of one or more runs, in seconds and in the order measured.
#[derive(Clone, Debug)]
pub struct Times(Vec<f64>);

impl Times {
    pub fn new(seconds: Vec<f64>) -> Option<Self> {
        (!seconds.is_empty()).then_some(Self(seconds))
    }

    pub fn samples(&self) -> &[f64] {
        &self.0
    }

    pub fn median(&self) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0
    }

    pub fn min(&self) -> f64 {
        self.0.iter().copied().fold(f64::INFINITY, f64::min)
    }

    pub fn max(&self) -> f64 {
        self.0.iter().copied().fold(0.0, f64::max)
    }

    /// The sample standard deviation, which one run does not have.
    pub fn deviation(&self) -> Option<f64> {
        let count = self.0.len() as f64;
        let mean = self.0.iter().sum::<f64>() / count;
        let squares: f64 = self.0.iter().map(|time| (time - mean).powi(2)).sum();
        (self.0.len() > 1).then(|| (squares / (count - 1.0)).sqrt())
    }

    /// How many times faster these runs are than `baseline`. The relative deviations add in quadrature.
    pub fn speed_up_over(&self, baseline: &Self) -> Ratio {
        let value = baseline.median() / self.median();
        let relative = |times: &Self| times.deviation().map(|deviation| deviation / times.median());
        Ratio { value, uncertainty: relative(self).zip(relative(baseline)).map(|(a, b)| value * a.hypot(b)) }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Ratio {
    pub value: f64,
    pub uncertainty: Option<f64>,
}

impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let decimals = decimals(self.value);
        write!(f, "{:.decimals$}", self.value)?;
        self.uncertainty.map_or(Ok(()), |uncertainty| write!(f, " ± {uncertainty:.decimals$}"))
    }
}

fn decimals(value: f64) -> usize {
    match value {
        99.95.. => 0,
        9.995.. => 1,
        _ => 2,
    }
}

/// About three digits.
pub fn figure(value: f64) -> String {
    format!("{value:.*}", decimals(value))
}

/// About three digits, in the unit that suits.
pub fn duration(seconds: f64) -> String {
    let (scale, unit) = unit(seconds);
    format!("{} {unit}", figure(seconds * scale))
}

/// A unit for `seconds`, and how many of it make a second.
pub fn unit(seconds: f64) -> (f64, &'static str) {
    [(1.0, "s"), (1e3, "ms"), (1e6, "µs")]
        .into_iter()
        .find(|(scale, _)| seconds * scale >= 0.9995)
        .unwrap_or((1e9, "ns"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn times(seconds: &[f64]) -> Times {
        Times::new(seconds.to_vec()).unwrap()
    }

    #[test]
    fn the_median_ignores_an_outlier() {
        assert_eq!(times(&[9.0, 1.0, 2.0]).median(), 2.0);
        assert_eq!(times(&[4.0, 1.0, 2.0, 100.0]).median(), 3.0);
    }

    #[test]
    fn a_ratio_carries_both_deviations() {
        // Relative deviations of 3% and 4% make 5%.
        let ratio = times(&[0.97, 1.0, 1.03]).speed_up_over(&times(&[19.2, 20.0, 20.8]));
        assert_eq!(ratio.to_string(), "20.0 ± 1.0");
        assert_eq!(times(&[1.0]).speed_up_over(&times(&[2.0, 2.0])).to_string(), "2.00");
    }

    #[test]
    fn durations_keep_three_digits() {
        assert_eq!(
            [4.321, 0.99999, 0.0456, 1.234e-4, 2e-8].map(duration),
            ["4.32 s", "1.00 s", "45.6 ms", "123 µs", "20.0 ns"]
        );
    }
}
