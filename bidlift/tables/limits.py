"""How large a table may be. docs/input.md lists these for users."""

MB = 2**20

COLUMNS = 2_000
ROW_BYTES = 1 * MB
# For a cell that a command reads. A spreadsheet holds no more.
CELL_CHARACTERS = 32_767
# For a table that is read whole. One that is read in batches may be as long as the disk allows.
ROWS_IN_MEMORY = 50_000_000

# A wide table comes in batches of fewer rows.
BATCH_CELLS = 10_000_000

UNPACKED_BYTES = 64 * 1024 * MB
# Real logs shrink 3 to 30 times. A small file may shrink any amount, since it does no harm.
UNPACKED_RATIO = 200
GZIP_RATIO_FROM_BYTES = 32 * MB
PARQUET_RATIO_FROM_BYTES = 256 * MB

WORKBOOK_BYTES = 512 * MB
WORKBOOK_INDEX_BYTES = 16 * MB
SHEET_CELLS = 10_000_000
