"""The report and the exports. Sections turn stored tables into blocks; HTML, LaTeX and figure files render them."""
