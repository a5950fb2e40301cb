from scripts.docs import pictures
from scripts.docs.pages import generated_files

for path, text in generated_files().items():
    path.write_text(text, encoding="utf-8")
for path, source in pictures.outdated().items():
    pictures.draw(path, source)
