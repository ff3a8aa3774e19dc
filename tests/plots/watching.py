from matplotlib.figure import Figure


def saved_figures(monkeypatch):
    """A list that receives each figure as it is saved."""
    figures, savefig = [], Figure.savefig

    def keep(figure, *arguments, **options):
        figures.append(figure)
        savefig(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    return figures
