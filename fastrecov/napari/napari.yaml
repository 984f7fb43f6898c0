name: fastrecov
display_name: fastrecov
categories: ["Image Processing"]
contributions:
  commands:
    - id: fastrecov.widget
      title: Denoise
      python_name: fastrecov.napari.widget:DenoiseWidget
  widgets:
    - command: fastrecov.widget
      display_name: Denoise
