"""The style sheets. Colours are inherited or translucent, so they suit light and dark themes."""

# The class is doubled to outrank Jupyter's own rules for tables. No rule reaches outside it.
BLOCK = """
& table { border-collapse: collapse; border: 0; margin: 0 0 1em; table-layout: auto; width: auto;
  color: inherit; font-variant-numeric: tabular-nums; line-height: 1.35 }
& table tr { background: none; border: 0 }
& table tbody tr:hover { background: rgba(128,128,128,0.12) }
& th, & td { padding: 0.28em var(--padding, 0.8em); border: 0; max-width: none; vertical-align: top;
  white-space: pre; font-weight: normal; border-bottom: 1px solid rgba(128,128,128,0.22) }
& [align=right] { text-align: right }
& thead th { font-weight: bold; white-space: normal; vertical-align: bottom; border: 0 }
& thead tr:last-child th { border-bottom: 1px solid }
& thead th.over { text-align: center; overflow-wrap: anywhere;
  border-bottom: 1px solid rgba(128,128,128,0.6) }
& tr.group > * { border-top: 2px solid rgba(128,128,128,0.4) }
& tr.total > * { border-top: 1.5px solid; background: rgba(128,128,128,0.1) }
& tr:has(+ tr.total) > * { border-bottom: 0 }
& .wraps { white-space: pre-wrap; overflow-wrap: anywhere; min-width: 16em }
& .facts th, & .facts td { border: 0; padding: 0.15em 1.2em 0.15em 0 }
& .facts th { font-weight: bold }
& .facts td { white-space: pre-wrap }
& .facts td, & li, & p { overflow-wrap: anywhere }
& .scrolls { overflow-x: auto }
& p { margin: 0.9em 0 0.3em }
& p.remark { margin: 0 0 0.4em; font-size: 0.9em; font-style: italic }
& .notes { margin: 1em 0; padding: 0.6em 1em; border-left: 4px solid #E69F00;
  background: rgba(230,159,0,0.1) }
& .notes p { margin: 0 }
& .notes ul { margin: 0; padding-left: 1.2em }
& .notes li { margin: 0.3em 0 }
""".replace("&", ".panelcred.panelcred")

# A table's --width is its need in em, so its type shrinks until it fits the screen or the paper.
# Phones hide scroll bars, so a shadow marks more columns, until white covers it at the last one.
PAGE = """
:root { color-scheme: light }
body { margin: 0 auto; padding: 32px 24px; max-width: 920px; color: #1a1a1a; background: #fff;
  font: 15px/1.45 system-ui, -apple-system, "Segoe UI", Helvetica, Arial, sans-serif;
  print-color-adjust: exact; -webkit-print-color-adjust: exact }
header { border-bottom: 2px solid #0072B2; padding-bottom: 0.6em; margin-bottom: 1em }
header, h2, figcaption, nav { overflow-wrap: anywhere }
h1 { font-size: 1.6em; line-height: 1.25; margin: 0 0 0.3em }
h2 { font-size: 1.05em; margin: 1.7em 0 0.4em }
h2, p.remark { break-after: avoid }
header div, nav, figcaption { font-size: 0.87em; color: #555 }
nav { margin: 1em 0 }
nav a { color: #0072B2; margin-left: 1em; text-decoration: none }
.notes h2 { margin: 0 }
.facts { font-size: 0.93em }
.scrolls table { font-size: min(13.5px, 920px / var(--width)) }
.scrolls { background: linear-gradient(#fff, #fff) right / 20px 100% no-repeat local,
  linear-gradient(to left, #0004, #0000) right / 14px 100% no-repeat }
.wide { --padding: 0.55em }
figure { margin: 1.8em 0 }
img { max-width: 100%; height: auto }
tr, li, figure, .short { break-inside: avoid }
.panelcred tr.total { break-before: avoid }
@page { margin: 16mm 15mm 18mm;
  @bottom-left { font: 7.5pt sans-serif; color: #555 }
  @bottom-right { font: 7.5pt sans-serif; color: #555; white-space: nowrap;
    content: "Page " counter(page) " of " counter(pages) } }
@media print {
  body { padding: 0; max-width: none; font-size: 9pt }
  nav { display: none }
  .panelcred.panelcred .scrolls { overflow: visible; background: none }
  .scrolls table { font-size: min(8pt, 178mm / var(--width)) }
  img { max-height: 215mm; object-fit: contain; object-position: left; zoom: 0.8 }
}
"""
