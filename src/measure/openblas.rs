//! OpenBLAS as a yardstick: on one thread, and with the kernel that is fit for the processor.

use super::subject::Version;
use super::{Lab, Problem, Program};

/// Prints the kernel's name, and a line that begins with the library's name and version.
const PROBE: &str = "#include <cblas.h>\n#include <stdio.h>\n\
    int main(void) { return printf(\"%s\\n%s\\n\", openblas_get_corename(), openblas_get_config()) < 0; }\n";

/// For a feature of the processor, the kernels that use it. The first is asked for if none of them was chosen,
/// as happens on a processor newer than the library.
const FIT_KERNELS: [(&str, &[&str]); 2] =
    [("avx512f", &["SkylakeX", "Cooperlake", "SapphireRapids"]), ("avx2", &["Haswell", "Zen"])];

/// These make a bundled program call the library.
pub const FLAGS: [&str; 2] = ["-DBY_HAND", "-lopenblas"];

/// Linked into such a program, so that its one timed call does not pay for the library's first use of its buffers.
pub const WARM_UP: &str = "
#include <cblas.h>
__attribute__((constructor)) static void warm_up_openblas(void) {
    enum { N = 1024 };
    static double factor[N * N], product[N * N];
    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, N, N, N, 1, factor, N, factor, N, 1, product, N);
}
";

pub struct OpenBlas {
    /// Its version and kernel.
    pub description: String,
    environment: Vec<(&'static str, Option<&'static str>)>,
}

impl OpenBlas {
    /// `None` if it is not installed for the lab's target.
    pub fn find(lab: &Lab) -> Option<Self> {
        let mut probe = lab.build_own(PROBE, &FLAGS).ok()?;
        let mut ask = |kernel| {
            probe.environment = vec![
                ("OPENBLAS_NUM_THREADS", Some("1")),
                ("OMP_NUM_THREADS", Some("1")),
                ("OPENBLAS_L2_SIZE", None),
                ("OPENBLAS_CORETYPE", kernel),
            ];
            let output = lab.output_of(&probe).ok()?;
            let mut words = output.split_whitespace();
            let (kernel, version) = (words.next()?.to_owned(), words.nth(1)?);
            let description = format!("OpenBLAS {version}, one thread, {kernel} kernel");
            Some((kernel, Self { description, environment: probe.environment.clone() }))
        };
        let (chosen, found) = ask(None)?;
        match FIT_KERNELS.iter().find(|(feature, _)| lab.machine.has(feature)) {
            Some((_, fit)) if !fit.iter().any(|kernel| kernel.eq_ignore_ascii_case(&chosen)) => {
                Some(ask(Some(fit[0])).map_or(found, |(_, asked)| asked))
            }
            _ => Some(found),
        }
    }

    /// Builds a program that calls the library where `BY_HAND` is defined.
    pub fn build(&self, lab: &Lab, mut original: Version) -> Result<Program, Problem> {
        original.text.extend(WARM_UP.as_bytes());
        let mut program = lab.build(&original.named("OpenBLAS"), &FLAGS)?;
        program.environment.clone_from(&self.environment);
        Ok(program)
    }
}
