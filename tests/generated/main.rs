//! Writes random programs for each pass, and runs their rewrites beside them.
//!
//! A seed decides a program, its pass, and how it is built. `BASECASE_SEEDS=0..10000` chooses the seeds,
//! in whole batches, `BASECASE_PASS=unroll` those of one pass, and `BASECASE` a binary other than this
//! build's. A program at fault is kept under `target/tmp/generated`.

mod batch;
mod blocks;
mod draft;
mod loops;
mod ranges;
mod recurrences;
#[path = "../all/support/mod.rs"]
mod support;
mod values;

use std::collections::BTreeMap;
use std::num::NonZero;
use std::sync::Mutex;
use std::{env, thread};

use batch::{Batch, Outcome};
use support::{Run, Sandbox, compilers, fixture};

/// One batch for each pass and compiler, under the sanitizers.
const QUICK: &str = "0..120";

/// With fewer programs for a pass, the share that it rewrote says little.
const FAIR_SAMPLE: usize = 40;

#[test]
fn rewrites_do_what_generated_programs_do() {
    let outcomes = run_batches();
    let mut totals = BTreeMap::<_, (usize, usize)>::new();
    for outcome in &outcomes {
        let (rewritten, all) = totals.entry(outcome.pass).or_default();
        (*rewritten, *all) = (*rewritten + outcome.rewritten, *all + batch::SIZE as usize);
    }
    for (pass, (rewritten, all)) in &totals {
        println!("{pass} rewrote {rewritten} of {all} programs ({}%)", 100 * rewritten / all);
    }
    assert_eq!(outcomes.iter().map(|outcome| outcome.faults.len()).sum::<usize>(), 0, "programs are at fault");
    for (pass, (rewritten, all)) in totals {
        assert!(all < FAIR_SAMPLE || 2 * rewritten > all, "{pass} rewrote too few programs for this to test it");
    }
}

/// Uses every processor, and prints each fault as it is found.
fn run_batches() -> Vec<Outcome> {
    let seeds = env::var("BASECASE_SEEDS").unwrap_or(QUICK.to_owned());
    let (first, end) = seeds.split_once("..").expect("BASECASE_SEEDS is FIRST..END");
    let [first, end] = [first, end].map(|seed| seed.parse::<u64>().expect("a seed is a number"));
    let is_wanted = |batch: &Batch| env::var("BASECASE_PASS").ok().is_none_or(|pass| pass == batch.pass());
    let queue = Mutex::new((first / batch::SIZE..end.div_ceil(batch::SIZE)).map(Batch::new).filter(is_wanted));

    let (compilers, shared) = (compilers(), Sandbox::new());
    shared.command(compilers[0]).args(["-O2", "-c"]).arg(fixture("generated/harness.c")).succeeds();
    let outcomes = Mutex::new(Vec::new());
    let work = || {
        while let Some(batch) = queue.lock().ok().and_then(|mut queue| queue.next()) {
            let outcome = batch.test(&compilers, &shared.path("harness.o"));
            outcome.faults.iter().for_each(|fault| println!("{fault}"));
            outcomes.lock().unwrap().push(outcome);
        }
    };
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, NonZero::get) {
            scope.spawn(work);
        }
    });
    outcomes.into_inner().unwrap()
}
