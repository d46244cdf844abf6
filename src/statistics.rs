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
    if rounded == 0.0 || (1e-5..1e9).contains(&rounded) { rounded.to_string() } else { format!("{rounded:e}") }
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

#[cfg(test)]
mod tests {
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
