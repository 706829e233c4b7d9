//! The programs that were written against each release still compile and pass.

use crate::{Test, tests};

/// Makes a test of a release's program, as it stands.
macro_rules! program {
    ($test:ident, $release:literal) => {
        fn $test(_: &lsbs::Backend) {
            mod program {
                /// With the release's folder for the program's argument.
                #[allow(dead_code, unused_imports)]
                mod std {
                    pub use ::std::*;

                    pub mod env {
                        pub fn args() -> impl Iterator<Item = String> {
                            ["", concat!("tests/released/", $release)].map(String::from).into_iter()
                        }
                    }
                }

                include!(concat!("../released/", $release, "/program.rs"));

                pub const MAIN: fn() -> lsbs::Result<()> = main;
            }
            let _alone = crate::device::OPENING.lock();
            program::MAIN().unwrap();
        }
    };
}

program!(the_program_of_7e229ae_passes, "7e229ae");
program!(the_program_of_65287b2_passes, "65287b2");
program!(the_program_of_77df1e0_passes, "77df1e0");

pub const TESTS: &[Test] = tests![
    the_program_of_7e229ae_passes,
    the_program_of_65287b2_passes,
    the_program_of_77df1e0_passes,
];
