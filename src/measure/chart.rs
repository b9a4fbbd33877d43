//! SVG charts: a grid of panels, each of bars or of curves on logarithmic axes.
//!
//! The background is painted, so that a chart reads on a dark page too.

use super::statistics::unit;

const WIDTH: f64 = 880.0;
const MARGIN: f64 = 20.0;
const GUTTER: f64 = 28.0;
const BAR_PITCH: f64 = 22.0;
/// How many characters of the small print fit in a line.
const FOOTER_WIDTH: usize = 140;
const INK: &str = "#1f2328";
const FAINT: &str = "#59636e";
const GRID: &str = "#e1e4e8";
const OURS: &str = "#0b62c4";
const OTHERS: &str = "#9aa4af";

pub struct Chart<'a> {
    pub title: String,
    /// Lines of small print: where and how the figures were measured.
    pub footer: Vec<String>,
    pub panels: &'a [Panel],
}

pub struct Panel {
    pub title: String,
    pub plot: Plot,
}

pub enum Plot {
    /// `mark` is a named value to draw a line at.
    Bars {
        bars: Vec<Bar>,
        mark: Option<(String, f64)>,
    },
    Curves(Vec<Curve>),
}

pub struct Bar {
    pub name: String,
    pub value: f64,
    /// The least and the greatest value seen.
    pub range: (f64, f64),
    pub label: String,
    pub ours: bool,
}

pub struct Curve {
    pub name: String,
    /// Sizes and seconds, all positive.
    pub points: Vec<(f64, f64)>,
    pub ours: bool,
}

impl Chart<'_> {
    pub fn svg(&self) -> String {
        let mut canvas = Canvas::default();
        canvas.text((MARGIN, 30.0), "font-size='17' font-weight='600'", &self.title);
        let columns = self.panels.len().clamp(1, 2);
        let width = (WIDTH - 2.0 * MARGIN + GUTTER) / columns as f64 - GUTTER;
        let mut top = 48.0;
        for row in self.panels.chunks(columns) {
            for (column, panel) in row.iter().enumerate() {
                let left = MARGIN + column as f64 * (width + GUTTER);
                canvas.text((left, top + 14.0), "font-size='13' font-weight='600'", &panel.title);
                let area = Area { left, top: top + 24.0, width, height: panel.plot.height() };
                match &panel.plot {
                    Plot::Bars { bars, mark } => draw_bars(&mut canvas, area, bars, mark.as_ref()),
                    Plot::Curves(curves) => draw_curves(&mut canvas, area, curves),
                }
            }
            top += 38.0 + row.iter().map(|panel| panel.plot.height()).fold(0.0, f64::max);
        }
        for line in self.footer.iter().flat_map(|line| wrap(line)) {
            top += 15.0;
            canvas.text((MARGIN, top - 6.0), &format!("font-size='11' fill='{FAINT}'"), &line);
        }
        format!(
            "<svg xmlns='http://www.w3.org/2000/svg' width='{WIDTH}' height='{height}' viewBox='0 0 {WIDTH} {height}' \
             font-family='Helvetica, Arial, sans-serif' font-size='12' fill='{INK}'>\n<title>{}</title>\n\
             <rect width='100%' height='100%' rx='6' fill='white'/>\n{}</svg>\n",
            escape(&self.title),
            canvas.0,
            height = top + 10.0,
        )
    }
}

impl Plot {
    fn height(&self) -> f64 {
        match self {
            Self::Bars { bars, mark } => bars.len() as f64 * BAR_PITCH + if mark.is_some() { 16.0 } else { 0.0 },
            Self::Curves(_) => 190.0,
        }
    }
}

#[derive(Clone, Copy)]
struct Area {
    left: f64,
    top: f64,
    width: f64,
    height: f64,
}

fn draw_bars(canvas: &mut Canvas, area: Area, bars: &[Bar], mark: Option<&(String, f64)>) {
    let (zero, length) = (area.left + 78.0, area.width - 78.0 - 56.0);
    let most = bars.iter().map(|bar| bar.range.1).chain(mark.map(|mark| mark.1)).fold(f64::MIN_POSITIVE, f64::max);
    let x = |value: f64| zero + length * value / most;
    if let Some((name, value)) = mark {
        let bottom = area.top + area.height;
        canvas.line((x(*value), area.top), (x(*value), bottom - 14.0), GRID);
        canvas.text((x(*value), bottom - 2.0), &format!("text-anchor='middle' font-size='11' fill='{FAINT}'"), name);
    }
    for (row, bar) in bars.iter().enumerate() {
        let middle = area.top + (row as f64 + 0.5) * BAR_PITCH;
        let (colour, weight) = if bar.ours { (OURS, "font-weight='600'") } else { (OTHERS, "") };
        canvas.text((zero - 8.0, middle + 4.0), &format!("text-anchor='end' {weight}"), &bar.name);
        let (top, width) = (middle - 8.0, (x(bar.value) - zero).max(1.0));
        canvas.add(format!("<rect x='{zero:.1}' y='{top:.1}' width='{width:.1}' height='16' fill='{colour}'/>"));
        canvas.line((x(bar.range.0), middle), (x(bar.range.1), middle), INK);
        canvas.text((x(bar.range.1) + 6.0, middle + 4.0), weight, &bar.label);
    }
}

fn draw_curves(canvas: &mut Canvas, area: Area, curves: &[Curve]) {
    let points = || curves.iter().flat_map(|curve| &curve.points);
    let (sizes, times) = (Decades::over(points().map(|p| p.0)), Decades::over(points().map(|p| p.1)));
    let (left, right) = (area.left + 50.0, area.left + area.width - 14.0);
    let (top, bottom) = (area.top + 20.0, area.top + area.height - 18.0);
    let x = |size: f64| left + (right - left) * sizes.fraction(size);
    let y = |time: f64| bottom - (bottom - top) * times.fraction(time);
    let tick = |anchor: &str| format!("text-anchor='{anchor}' font-size='11' fill='{FAINT}'");
    for time in times.ticks() {
        let (scale, unit) = unit(time);
        canvas.line((left, y(time)), (right, y(time)), GRID);
        canvas.text((left - 6.0, y(time) + 4.0), &tick("end"), &format!("{:.0} {unit}", time * scale));
    }
    for size in sizes.ticks() {
        let (scale, suffix) = [(1e6, "M"), (1e3, "k")].into_iter().find(|unit| size >= unit.0).unwrap_or((1.0, ""));
        canvas.line((x(size), top), (x(size), bottom), GRID);
        canvas.text((x(size), bottom + 15.0), &tick("middle"), &format!("{:.0}{suffix}", size / scale));
    }
    for (index, curve) in curves.iter().enumerate() {
        let colour = if curve.ours { OURS } else { FAINT };
        let path: Vec<String> = curve.points.iter().map(|p| format!("{:.1},{:.1}", x(p.0), y(p.1))).collect();
        canvas.add(format!("<polyline points='{}' fill='none' stroke='{colour}' stroke-width='2'/>", path.join(" ")));
        let key = (left + 4.0 + 90.0 * index as f64, area.top + 6.0);
        for (x, y) in curve.points.iter().map(|p| (x(p.0), y(p.1))).chain([key]) {
            canvas.add(format!("<circle cx='{x:.1}' cy='{y:.1}' r='3' fill='{colour}'/>"));
        }
        canvas.text((key.0 + 8.0, key.1 + 4.0), &format!("fill='{colour}'"), &curve.name);
    }
}

/// A logarithmic axis from one power of ten to another.
struct Decades {
    low: i32,
    high: i32,
}

impl Decades {
    fn over(values: impl Iterator<Item = f64>) -> Self {
        let spans = values.map(|value| (value.log10().floor() as i32, value.log10().ceil() as i32));
        let (low, high) = spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0, 1));
        Self { low, high: high.max(low + 1) }
    }

    fn fraction(&self, value: f64) -> f64 {
        (value.log10() - f64::from(self.low)) / f64::from(self.high - self.low)
    }

    fn ticks(&self) -> impl Iterator<Item = f64> {
        (self.low..=self.high).map(|power| 10f64.powi(power))
    }
}

#[derive(Default)]
struct Canvas(String);

impl Canvas {
    fn add(&mut self, element: String) {
        self.0 += &element;
        self.0.push('\n');
    }

    fn text(&mut self, (x, y): (f64, f64), attributes: &str, text: &str) {
        self.add(format!("<text x='{x:.1}' y='{y:.1}' {attributes}>{}</text>", escape(text)));
    }

    fn line(&mut self, from: (f64, f64), to: (f64, f64), colour: &str) {
        let ((x1, y1), (x2, y2)) = (from, to);
        self.add(format!("<line x1='{x1:.1}' y1='{y1:.1}' x2='{x2:.1}' y2='{y2:.1}' stroke='{colour}'/>"));
    }
}

fn wrap(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut().filter(|line| line.len() + word.len() < FOOTER_WIDTH) {
            Some(line) => *line += &format!(" {word}"),
            None => lines.push(word.to_owned()),
        }
    }
    lines
}

fn escape(text: &str) -> String {
    let is_forbidden = |character: char| character.is_control() || matches!(character, '\u{fffe}' | '\u{ffff}');
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace(is_forbidden, " ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn odd_names_and_lone_points_give_valid_svg() {
        let curve = Curve { name: "a<b".into(), points: vec![(10.0, 1.0)], ours: true };
        let bar = Bar { name: "x&y".into(), value: 0.0, range: (0.0, 0.0), label: String::new(), ours: false };
        let plots = [Plot::Curves(vec![curve]), Plot::Curves(Vec::new()), Plot::Bars { bars: vec![bar], mark: None }];
        let panels: Vec<_> = plots.into_iter().map(|plot| Panel { title: String::new(), plot }).collect();
        let svg = Chart { title: String::new(), footer: Vec::new(), panels: &panels }.svg();
        assert!(svg.contains(">a&lt;b<") && svg.contains(">x&amp;y<"));
        assert!(!svg.contains("NaN") && !svg.contains("inf"));
    }
}
