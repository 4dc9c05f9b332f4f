//! A straight line through points, by least squares.

use super::measurement::Estimate;

#[derive(Clone, Copy, Debug)]
pub struct Line {
    pub slope: Estimate,
    center: (f64, f64),
    /// The uncertainty of the line at its center.
    spread: f64,
}

impl Line {
    /// The line that fits the points best. `least_error` is that of one point, however well they
    /// all fit. `None` for fewer than two.
    pub fn through(points: &[(f64, f64)], least_error: f64) -> Option<Self> {
        let count = points.len() as f64;
        let sum =
            |term: &dyn Fn(f64, f64) -> f64| points.iter().map(|&(x, y)| term(x, y)).sum::<f64>();
        let center = (sum(&|x, _| x) / count, sum(&|_, y| y) / count);
        let width = Some(sum(&|x, _| (x - center.0).powi(2))).filter(|&width| width > 0.0)?;
        let slope = sum(&|x, y| (x - center.0) * (y - center.1)) / width;
        let residue = sum(&|x, y| (y - center.1 - slope * (x - center.0)).powi(2));
        // Three standard errors, since a run compares many figures with another's.
        let error = 3.0 * (residue / (count - 2.0).max(1.0)).sqrt().max(least_error);
        Some(Self {
            slope: Estimate::new(slope, error / width.sqrt()),
            center,
            spread: error / count.sqrt(),
        })
    }

    pub fn at(&self, x: f64) -> f64 {
        self.center.1 + self.slope.value * (x - self.center.0)
    }

    /// Where it has that value.
    pub fn reaches(&self, y: f64) -> Estimate {
        let offset = (y - self.center.1) / self.slope.value;
        let error = self.spread.hypot(offset * self.slope.uncertainty);
        Estimate::new(self.center.0 + offset, error / self.slope.value.abs())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn points_on_a_line_give_that_line() {
        let line = Line::through(&[(0.0, 1.0), (1.0, 3.0), (2.0, 5.0)], 0.0).unwrap();
        assert_eq!((line.slope, line.at(4.0)), (Estimate::new(2.0, 0.0), 9.0));
        assert_eq!(line.reaches(0.0).value, -0.5);
    }

    #[test]
    fn one_place_gives_no_line() {
        assert!(Line::through(&[], 0.0).is_none());
        assert!(Line::through(&[(1.0, 1.0), (1.0, 2.0)], 0.0).is_none());
    }
}
