//! The record of where a result was measured.

use std::process::Command;

use serde_json::{Value, json};

#[derive(Clone, Debug, Default)]
pub struct Machine {
    /// What `probe.c` printed there.
    pub description: String,
    /// The compiler's triple, if it tells.
    pub target: Option<String>,
    pub compiler: String,
    pub flags: Vec<String>,
    pub runner: Vec<String>,
    pub emulated: bool,
}

impl Machine {
    fn field(&self, name: &str) -> Option<&str> {
        let fields = self.description.lines().filter_map(|line| line.split_once(':'));
        fields.filter(|(key, _)| key.trim() == name).map(|(_, value)| value.trim()).next()
    }

    /// Whether the processor has this feature, by Linux's name for it.
    pub fn has(&self, feature: &str) -> bool {
        self.field("flags").is_some_and(|flags| flags.split_whitespace().any(|flag| flag == feature))
    }

    pub fn processor(&self) -> String {
        if self.emulated {
            return format!("emulated {}", self.target.as_deref().unwrap_or("processor"));
        }
        let pair = |first, second| self.field(first).zip(self.field(second));
        // A virtual machine may give no more than the brand as its name.
        let numbers = pair("cpu family", "model").map(|(family, model)| format!(" (family {family}, model {model})"));
        let arm = || pair("CPU implementer", "CPU part").map(|(maker, part)| format!("Arm {maker}, part {part}"));
        let named = self.field("model name").or(self.field("cpu"));
        let name = named.map(|name| name.to_owned() + numbers.as_deref().unwrap_or_default()).or_else(arm);
        name.or_else(|| self.runner.is_empty().then(ask_sysctl)?).unwrap_or_else(|| "unknown processor".to_owned())
    }

    /// One line with all that a reader needs to measure again.
    pub fn summary(&self) -> String {
        let vectors = self.field("vectors").map(|vectors| format!(" ({vectors})")).unwrap_or_default();
        let runner = if self.runner.is_empty() { String::new() } else { format!("; run by {}", self.runner.join(" ")) };
        format!("{}; {}; {}{vectors}{runner}", self.processor(), self.compiler, self.flags.join(" "))
    }

    pub fn json(&self) -> Value {
        json!({
            "processor": self.processor(),
            "target": self.target,
            "vectors": self.field("vectors"),
            "compiler": self.compiler,
            "flags": self.flags,
            "runner": self.runner,
            "emulated": self.emulated,
        })
    }
}

/// For macOS and the BSDs.
fn ask_sysctl() -> Option<String> {
    ["machdep.cpu.brand_string", "hw.model"].into_iter().find_map(|key| {
        let output = Command::new("sysctl").args(["-n", key]).output().ok()?;
        output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().to_owned())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn described(description: &str) -> Machine {
        Machine { description: description.to_owned(), ..Machine::default() }
    }

    #[test]
    fn each_family_names_its_processor_in_its_own_way() {
        let x86 = described("cpu family\t: 6\nmodel\t\t: 85\nmodel name\t: Xeon\nflags\t: avx2 fma\n");
        assert_eq!(x86.processor(), "Xeon (family 6, model 85)");
        assert!(x86.has("avx2") && !x86.has("avx"));
        assert_eq!(described("cpu\t: POWER9\nmodel\t: 9006-22P\n").processor(), "POWER9");
        assert_eq!(described("CPU implementer\t: 0x41\nCPU part\t: 0xd0c\n").processor(), "Arm 0x41, part 0xd0c");
    }
}
