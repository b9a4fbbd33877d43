//! Tells whoever waits what is being done, and how much of the whole is behind.

use std::cell::Cell;

/// Hears what is being done, and a fraction from 0 to 1.
type Listener = Box<dyn Fn(&str, f64)>;

pub struct Progress {
    listener: Listener,
    /// Where the present step begins, and how long it is.
    step: Cell<(f64, f64)>,
    done: Cell<f64>,
}

impl Progress {
    pub fn new(listener: impl Fn(&str, f64) + 'static) -> Self {
        Self { listener: Box::new(listener), step: Cell::new((0.0, 1.0)), done: Cell::new(0.0) }
    }

    /// Does `work` as the step numbered `index` of `count` equal ones, which make up the present step.
    pub fn step<T>(&self, index: usize, count: usize, work: impl FnOnce() -> T) -> T {
        let (start, length) = self.step.get();
        let share = length / count as f64;
        self.step.set((start + share * index as f64, share));
        let result = work();
        self.reach(1.0);
        self.step.set((start, length));
        result
    }

    /// Does `work` without counting it.
    pub fn aside<T>(&self, work: impl FnOnce() -> T) -> T {
        let step = self.step.replace((0.0, 0.0));
        let result = work();
        self.step.set(step);
        result
    }

    /// This much of the present step is behind.
    pub fn reach(&self, fraction: f64) {
        let (start, length) = self.step.get();
        self.done.set(self.done.get().max(start + length * fraction.min(1.0)));
    }

    pub fn say(&self, doing: &str) {
        (self.listener)(doing, self.done.get());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_nest_and_never_go_back() {
        let progress = Progress::new(|_, _| ());
        progress.step(1, 2, || {
            progress.step(0, 2, || ());
            progress.reach(0.1);
            assert_eq!(progress.done.get(), 0.75);
        });
        assert_eq!(progress.done.get(), 1.0);
    }
}
