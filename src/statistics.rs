//! Summaries of a list of numbers.

/// The value that a `share` of the list lies below; 0 for an empty list. It reorders the list.
pub fn quantile(values: &mut [f64], share: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by(((values.len() as f64 * share) as usize).min(last), f64::total_cmp).1
}

pub fn median(values: &mut [f64]) -> f64 {
    quantile(values, 0.5)
}

/// `None` for an empty list.
pub fn root_mean_square(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (count, sum) = values.into_iter().fold((0.0, 0.0), |(count, sum), value| (count + 1.0, sum + value * value));
    (count > 0.0).then(|| f64::sqrt(sum / count))
}
