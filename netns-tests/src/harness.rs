//! A test harness that decides as it runs which tests this kernel can take.
//!
//! The built-in one decides at compile time, but one build goes to several kernels. A
//! binary opts in with `harness = false`, `#[macro_use] extern crate netns_tests_macros`,
//! and a `main` that calls [`side_by_side`] or [`one_at_a_time`].

use std::process::ExitCode;
use std::{panic, thread};

#[doc(hidden)]
pub use inventory;
use libtest_mimic::{Arguments, Completion, Trial};

use crate::Need;

pub struct Test {
    /// It begins with the binary's name, so it is the same test in any kernel's log.
    pub name: &'static str,
    pub needs: &'static [Need],
    pub body: fn(),
}

inventory::collect!(Test);

/// What `#[test]` adds after its function.
#[doc(hidden)]
#[macro_export]
macro_rules! register {
    ($function:ident, $(needs($($need:expr),+ $(,)?))?) => {
        $crate::harness::inventory::submit! {
            $crate::harness::Test {
                name: concat!(module_path!(), "::", stringify!($function)),
                needs: &[$($({ use $crate::Need::*; $need }),+)?],
                body: $function,
            }
        }
    };
}

pub fn side_by_side() -> ExitCode {
    run(&Arguments::from_args())
}

/// For tests that all follow the wall clock.
pub fn one_at_a_time() -> ExitCode {
    run(&Arguments {
        test_threads: Some(1),
        ..Arguments::from_args()
    })
}

fn run(arguments: &Arguments) -> ExitCode {
    let mut tests: Vec<_> = inventory::iter::<Test>().collect();
    assert!(
        !tests.is_empty(),
        "no test was registered: add `#[macro_use] extern crate netns_tests_macros;`"
    );
    tests.sort_by_key(|test| test.name);
    libtest_mimic::run(arguments, tests.into_iter().map(Test::trial).collect()).exit_code()
}

impl Test {
    fn trial(&'static self) -> Trial {
        Trial::ignorable_test(self.name, || {
            if let Some(need) = self.needs.iter().find(|need| !need.is_met()) {
                return Ok(Completion::ignored_with(format!("needs {need}")));
            }
            // A test may move its thread to another namespace, so none is used twice.
            let thread = thread::Builder::new().name(self.name.into());
            if let Err(cause) = thread.spawn(self.body)?.join() {
                panic::resume_unwind(cause);
            }
            Ok(Completion::Completed)
        })
    }
}
