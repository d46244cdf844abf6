//! Summaries of a list of numbers.

/// The value that a `share` of the list lies below. It reorders the list.
pub fn quantile(values: &mut [f64], share: f64) -> Option<f64> {
    let rank = ((values.len() as f64 * share) as usize).min(values.len().checked_sub(1)?);
    Some(*values.select_nth_unstable_by(rank, f64::total_cmp).1)
}

/// 0 if there are no values.
pub fn median(values: impl Iterator<Item = f64>) -> f64 {
    quantile(&mut values.collect::<Vec<_>>(), 0.5).unwrap_or(0.0)
}

/// `None` for an empty list.
pub fn root_mean_square(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (count, sum) = values.into_iter().fold((0.0, 0.0), |(count, sum), value| (count + 1.0, sum + value * value));
    (count > 0.0).then(|| f64::sqrt(sum / count))
}

/// Three significant digits.
pub fn figure(value: f64) -> String {
    let rounded: f64 = format!("{value:.2e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-5..1e9).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}

/// The fewest digits that read back as the same bits. `Debug` switches to exponents for extreme values, but adds ".0".
pub fn shortest(value: f64) -> String {
    format!("{value:?}").trim_end_matches(".0").to_owned()
}

/// The chance that Fisher's F with 2·`a` and 2·`b` degrees of freedom, both above 0, passes `statistic`.
///
/// For even degrees it is a binomial tail. Statistics crates take their logarithms from the system's
/// library, whose last bits differ between machines and would reach a model's digest.
pub fn f_tail(statistic: f64, a: usize, b: usize) -> f64 {
    let odds = statistic * a as f64 / b as f64;
    if odds <= 0.0 {
        return 1.0;
    }
    let trials = (a + b - 1) as f64;
    let common = libm::lgamma(trials + 1.0) - trials * libm::log1p(odds);
    let chance = |hits: f64| {
        libm::exp(common + hits * libm::log(odds) - libm::lgamma(hits + 1.0) - libm::lgamma(trials - hits + 1.0))
    };
    (0..a).inspect(|_| crate::host::checkpoint()).map(|hits| chance(hits as f64)).sum::<f64>().min(1.0)
}

/// The chance that χ² with that many degrees of freedom, whole or not, passes `statistic`.
///
/// It is the incomplete gamma function: its series below the mean, and above that Legendre's continued fraction.
pub fn chi_squared_tail(statistic: f64, freedom: f64) -> f64 {
    let (a, x) = (freedom / 2.0, statistic / 2.0);
    if !x.is_normal() {
        return f64::from(u8::from(x < 1.0));
    }
    let common = libm::exp(a * libm::log(x) - x - libm::lgamma(a));
    // Both converge within some multiples of √a terms.
    let terms = (1..100 + 10 * a.sqrt() as u32).map(f64::from);
    if x < a + 1.0 {
        return (1.0 - common / a * terms.rev().fold(1.0, |rest, n| 1.0 + rest * x / (a + n))).max(0.0);
    }
    common / (x + 1.0 - a + terms.rev().fold(0.0, |rest, n| n * (a - n) / (x + 2.0 * n + 1.0 - a + rest)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_tail_of_chi_squared_is_scipys() {
        // scipy.stats.chi2.sf(statistic, freedom)
        for (statistic, freedom, expected) in [
            (0.2, 0.3, 2.508869335e-01),
            (3.84, 1.0, 5.004352125e-02),
            (10.0, 12.5, 6.560583618e-01),
            (400.0, 56.0, 1.970280725e-53),
            (99700.0, 100000.0, 7.485715206e-01),
            (100900.0, 100000.0, 2.232457394e-02),
        ] {
            assert!((super::chi_squared_tail(statistic, freedom) / expected - 1.0).abs() < 1e-7, "{statistic}");
        }
    }

    #[test]
    fn the_tail_of_f_is_scipys() {
        // scipy.stats.f.sf(statistic, 2a, 2b)
        let table = [
            (3.0, 1, 1, 2.500000000e-01),
            (2.5, 5, 20, 1.948236194e-02),
            (0.4, 30, 7, 9.927644799e-01),
            (40.0, 8, 100, 1.879722818e-53),
            (1.02, 20000, 500000, 2.919101543e-03),
        ];
        for (statistic, a, b, expected) in table {
            assert!((super::f_tail(statistic, a, b) / expected - 1.0).abs() < 1e-7, "{statistic}");
        }
    }
}
