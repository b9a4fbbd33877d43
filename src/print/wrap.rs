//! Breaks long lines at the spaces that bind least.

const WIDTH: usize = 120;
/// A piece is given at least this much room, however deeply it is indented.
const LEAST_ROOM: usize = 60;
const CONTINUATION: usize = 8;

/// The pieces of a line of C that starts at column `indent`.
pub fn pieces(line: &str, indent: usize) -> Vec<&str> {
    let mut room = WIDTH.saturating_sub(indent).max(LEAST_ROOM);
    if line.len() <= room || line.contains('\n') {
        return vec![line];
    }
    let spaces = spaces(line);
    let (mut pieces, mut start, mut next) = (Vec::new(), 0, 0);
    while line.len() - start > room && next < spaces.len() {
        let fitting = spaces[next..].iter().take_while(|(at, _)| at - start <= room).count();
        let late_enough = (next..next + fitting).filter(|index| spaces[*index].0 - start > room / 3);
        let best = late_enough.rev().min_by_key(|index| spaces[*index].1).unwrap_or(next + fitting.saturating_sub(1));
        pieces.push(&line[start..spaces[best].0]);
        (start, next) = (spaces[best].0 + 1, best + 1);
        room = WIDTH.saturating_sub(indent + CONTINUATION).max(LEAST_ROOM);
    }
    pieces.push(&line[start..]);
    pieces
}

/// The spaces outside string literals, each with the cost of breaking there.
fn spaces(line: &str) -> Vec<(usize, i32)> {
    let (mut found, mut depth, mut in_string, mut escaped) = (Vec::new(), 0, false, false);
    for (at, byte) in line.bytes().enumerate() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = true,
            b'"' => in_string = !in_string,
            _ if in_string => {}
            b'(' | b'[' | b'{' => depth += 1,
            b')' | b']' | b'}' => depth -= 1,
            b' ' if &line[at..] != " {" => {
                let after = [&[";", ",", "||"][..], &["&&", "?", ":"], &["+", "-", "="]];
                let binding = after.iter().position(|ends| ends.iter().any(|end| line[..at].ends_with(end)));
                found.push((at, 4 * depth + binding.map_or(12, |rank| rank as i32)));
            }
            _ => {}
        }
    }
    found
}
